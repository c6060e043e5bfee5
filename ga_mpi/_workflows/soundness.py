"""Whether a simulated value means anything: it must survive a halving of the time step."""

import math
from typing import Any

from ga_mpi._config import Plan
from ga_mpi._ground import InputError, RunError, format_estimate
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose, Scorer
from sims._model import Explained, Model

Report = dict[str, Any]
FEW = 32  # trajectories are enough to see a divergence
_GROSS = 100  # times larger or smaller is no mere bias
_SIGNIFICANT = 3  # standard errors
_FIX = "use a smaller model.dt or more slices, or narrow the bounds"


def report_on(scorer: Scorer, batch: Batch, purpose: Purpose, count: int, step: int = 0) -> Report:
    return scorer.report(scorer.sample(batch, purpose, step, count), batch)


def explanation(model: Model) -> list[str]:
    return model.explanation() if isinstance(model, Explained) else []


def model_warnings(plan: Plan) -> list[str]:
    doubt = isinstance(plan.model, Explained) and plan.model.doubt(plan.space.setting)
    return [warning for warning in (plan.warning, doubt) if warning]


def _size(report: Report, name: str) -> float:
    """The root mean square over the trajectories."""
    mean, stderr = report["observables"][name].values()
    if mean is None or stderr is None:
        return math.inf
    return math.hypot(mean, stderr * math.sqrt(report["trajectories"]))


def _divergence(plan: Plan, usual: Report, halved: Report) -> str | None:
    """Also of one that stays finite."""
    for name in plan.model.observables:
        sizes = _size(usual, name), _size(halved, name)
        if 0 < _GROSS * min(sizes) < max(sizes):
            found = f"{name} is about {sizes[0]:.1e}, and {sizes[1]:.1e} with half the time step"
            return f"model.dt: the simulation is unstable: {found}; {_FIX}"
    return None


def _instability(plan: Plan, scorer: Scorer, protocol: Protocol) -> str | None:
    """It must show on two samples, since one may be a heavy tail's doing."""
    batch = Batch.of(protocol, plan.space.setting)
    purposes = (Purpose.CHECK, Purpose.HALF_STEP)
    for step in (0, 1):
        reports = [report_on(scorer, batch, purpose, FEW, step) for purpose in purposes]
        if not (problem := _divergence(plan, *reports)):
            break
    return problem and f"{plan.origin.label}: {problem}"


def require_stable(plan: Plan, scorer: Scorer, protocol: Protocol) -> None:
    """Before any work. A model whose trajectories are costly is left to its own `prepare`."""
    if not plan.model.pool and (problem := _instability(plan, scorer, protocol)):
        raise InputError(problem)


def require_sense(
    plan: Plan, scorer: Scorer, protocol: Protocol, usual: Report, halved: Report
) -> None:
    if None in (*usual["objective"].values(), *halved["objective"].values()):
        raise RunError(f"{plan.origin.label}: the learned protocol has no finite score; {_FIX}")
    if _divergence(plan, usual, halved) and (problem := _instability(plan, scorer, protocol)):
        raise RunError(problem)


def change(usual: Report, other: Report) -> str | None:
    """Of the objective, in words, if it is more than noise."""
    mean, error = usual["objective"].values()
    other_mean, other_error = other["objective"].values()
    noise = _SIGNIFICANT * math.hypot(error, other_error or 0)
    if other_mean is not None and abs(mean - other_mean) <= max(noise, 1e-4 * abs(mean)):
        return None
    return f"from {format_estimate(mean, error)} to {format_estimate(other_mean, other_error)}"

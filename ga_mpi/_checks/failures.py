"""Whether a simulated value means anything: it must survive a halving of the time step."""

import math
from typing import Any

from ga_mpi._config import Plan
from ga_mpi._ground import InputError, RunError, format_estimate
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose, Scorer
from sims._model import Discrete, Explained, Model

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
    doubts = plan.model.doubts(plan.space.setting) if isinstance(plan.model, Explained) else []
    return [warning for warning in (plan.warning, *doubts) if warning]


def why_not_finite(plan: Plan, protocol: Protocol, report: Report) -> str | None:
    """If the objective or an observable is not finite: which, and where it goes wrong."""
    estimates = {name: report["observables"][name] for name in plan.model.observables}
    estimates[plan.objective.label] = report["objective"]
    if not (failed := [name for name, each in estimates.items() if each["mean"] is None]):
        return None
    if failed == [plan.objective.label] and failed[0] not in plan.model.observables:
        return f"objective: {failed[0]} is not finite for this protocol; look for a division by 0"
    problem = f"{failed[0]} is not finite for this protocol"
    if isinstance(plan.model, Explained):
        held = Batch.of(protocol, plan.space.setting).held_for(plan.space.setting.hold)
        if cause := plan.model.why_not_finite(plan.space.setting, (held.times[0], held.values[0])):
            return f"{problem}: {cause}"
    return f"{problem}; check the model, or {_FIX}"


def _size(report: Report, name: str) -> float:
    """The root mean square over the trajectories."""
    mean, stderr = report["observables"][name].values()
    if mean is None or stderr is None:
        return math.inf
    return math.hypot(mean, stderr * math.sqrt(report["trajectories"]))


def _divergence(plan: Plan, usual: Report, halved: Report) -> str | None:
    """Also of one that stays finite."""
    # The user's observables in equations may have heavy tails, and their energies show it too.
    for name in ("work", "heat") if isinstance(plan.model, Explained) else plan.model.observables:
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
    """Refuses an unstable step before any work. A model whose trajectories are costly is left to
    its own `prepare`."""
    if plan.model.pool or isinstance(plan.model, Discrete):
        return
    if isinstance(plan.model, Explained):
        report = report_on(scorer, Batch.of(protocol, plan.space.setting), Purpose.CHECK, FEW)
        if problem := why_not_finite(plan, protocol, report | {"objective": {"mean": 0}}):
            raise RunError(f"{plan.origin.label}: {problem}")
    if problem := _instability(plan, scorer, protocol):
        raise InputError(problem)


def require_sense(
    plan: Plan, scorer: Scorer, protocol: Protocol, usual: Report, halved: Report
) -> None:
    for report in (usual, halved):
        if None in report["objective"].values():
            cause = why_not_finite(plan, protocol, report) or _FIX
            raise RunError(
                f"{plan.origin.label}: the learned protocol has no finite score: {cause}"
            )
    if _divergence(plan, usual, halved) and (problem := _instability(plan, scorer, protocol)):
        raise RunError(problem)


def change(usual: Report, other: Report) -> str | None:
    """The change of the objective or else an observable, in words, if it is more than noise."""
    pairs = {"the objective": (usual["objective"], other["objective"])}
    pairs |= {
        name: (each, other["observables"][name]) for name, each in usual["observables"].items()
    }
    for label, (first, second) in pairs.items():
        if None in (*first.values(), *second.values()):
            continue
        # Among several quantities, one strays further by chance than the objective alone does.
        errors, share = (
            (_SIGNIFICANT, 1e-4) if label == "the objective" else (_SIGNIFICANT + 1, 0.003)
        )
        noise = errors * math.hypot(first["stderr"], second["stderr"])
        if abs(first["mean"] - second["mean"]) > max(noise, share * abs(first["mean"])):
            return f"{label} from {format_estimate(**first)} to {format_estimate(**second)}"
    return None

"""A master equation's result is confirmed by trajectories, which share none of its assumptions."""

import math
from contextlib import suppress
from typing import Any

from ga_mpi._checks.failures import Report
from ga_mpi._checks.mending import ALL_CHOICES, checked, with_cycle_settled
from ga_mpi._config import Plan
from ga_mpi._ground import Activity, InputError, Team, clock, format_estimate
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose, Scorer
from sims._abilities import Gridded

_ROUNDING_OF_TRAJECTORIES = 1e-6  # of the terms of an observable
_ERRORS, _BIAS = 4, 0.01  # by which trajectories may differ: standard errors, and share of a value


def _estimates(report: Report) -> dict[str, dict[str, Any]]:
    found = {"the objective": report["objective"]} if "objective" in report else {}
    found |= report["observables"]
    return {name: each for name, each in found.items() if None not in each.values()}


def _with_trajectories(plan: Plan, model: Gridded) -> Plan | None:
    """The same problem for Langevin's method, if that can run it. A distance is left out."""
    changes: dict[str, Any] = {"model.method": "langevin", "model.resolution": None}
    if plan.objective.all_names & set(plan.model.distances):
        duration = [plan.space.shortest, plan.space.setting.duration]
        changes["objective"] = {"minimize": "work"}
        changes["protocol.duration"] = duration if plan.space.timed else duration[1]
    with suppress(InputError):
        return plan.varied(changes)
    with suppress(InputError):
        if not plan.space.setting.periodic:
            return plan.varied(changes | {"model.settle": model.settling_time()})
    return None


def _expected_error(found: dict[str, float], exact: float, count: int) -> float:
    """A rare event that was seen too seldom also has too small an error, so that of a chance comes
    from its exact value. A chance is known by its binomial error."""
    mean, error = found["mean"], found["stderr"]
    if 0 <= exact <= 1 and math.isclose(error**2 * (count - 1), mean * (1 - mean), rel_tol=1e-3):
        return math.sqrt(exact * (1 - exact) / count) + 1 / count
    return error


def _disagreement(model: Gridded, solved: Report, sampled: Report) -> str | None:
    """The first, in words."""
    exact = _estimates(solved)
    for name, found in _estimates(sampled).items():
        if name not in exact:
            continue
        value = exact[name]["mean"]
        error = _expected_error(found, value, sampled["trajectories"])
        allowed = _ERRORS * error + _BIAS * abs(value)
        if abs(found["mean"] - value) > allowed + _ROUNDING_OF_TRAJECTORIES * model.size_of(name):
            return f"{format_estimate(**found)} for {name}, and the master equation {value:.5g}"
    return None


@clock.doing(Activity.CHECKS)
def confirmation(team: Team, plan: Plan, protocol: Protocol, solved: Report) -> Report | None:
    """The protocol on trajectories, with a warning where they disagree with the solution.

    Agreement is a better test than the trials, so their step and start are only tried without it.
    """
    model = Gridded.of(plan.model)
    if not (twin := _with_trajectories(plan, model)):
        return None
    count = plan.fresh_trajectories
    batch = Batch.of(protocol, plan.space.setting)

    has_the_goal = twin.objective.label == plan.objective.label

    def sampled_by(scorer: Scorer) -> Report:
        report = scorer.published(batch, Purpose.FINAL, count)
        if not has_the_goal:
            del report["objective"]
        return report

    twin = with_cycle_settled(team, twin, [protocol])
    sampled = sampled_by(Scorer(team, twin))
    doubts = []
    is_finite = _estimates(sampled).keys() >= sampled["observables"].keys()
    if not is_finite or _disagreement(model, solved, sampled):
        mended = checked(team, twin, [protocol], count, ALL_CHOICES)
        doubts, sampled = mended.warnings, sampled_by(mended.scorer)
    warnings = []
    if both := _disagreement(model, solved, sampled):
        doubts = [*doubts, *sampled["warnings"], "compare a smaller model.dt"]
        warnings = [f"trajectories give {both}; {doubts[0]}"]
    kept = [key for key in ("objective", "observables", "trajectories") if key in sampled]
    return {key: sampled[key] for key in kept} | {"warnings": warnings}

"""A master equation's result is checked twice: on finer grids, and by trajectories."""

import math
from contextlib import suppress
from typing import Any

from ga_mpi._config import Plan
from ga_mpi._ground import InputError, Team, format_estimate
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose, Scorer, Variant
from ga_mpi._workflows.mending import Tried, mended, scorer_for
from ga_mpi._workflows.soundness import Report, report_on
from sims._model import Gridded

# The error is of second order, so the finer of two grids is off by a third of their difference.
_CONVERGED, _DOUBTFUL = 1e-3, 5e-3
_FINEST = 16
_ROUNDING, _ROUNDING_OF_TRAJECTORIES = 1e-8, 1e-6  # of the terms of an observable
_SMALL_DISTANCE = 0.01  # a distance below it needs no more digits than one of this size
_ERRORS, _BIAS = 4, 0.01  # by which trajectories may differ: standard errors, and share of a value


def _estimates(report: Report) -> dict[str, dict[str, Any]]:
    found = {"the objective": report["objective"]} if "objective" in report else {}
    found |= report["observables"]
    return {name: each for name, each in found.items() if None not in each.values()}


def _largest_change(model: Gridded, coarse: Report, fine: Report) -> tuple[float, str]:
    """The largest change between two grids, as a share of the value and in words."""
    before = _estimates(coarse)
    after = _estimates(fine)
    changes = {}
    for name in sorted(before.keys() & after):
        a, b = before[name]["mean"], after[name]["mean"]
        size = max(abs(a), abs(b), _SMALL_DISTANCE if name in model.distances else 0)
        if abs(a - b) > _ROUNDING * max(model.size_of(name), size):
            changes[name] = abs(a - b) / size, f"{name} from {a:.5g} to {b:.5g}"
    if not changes.keys() & {*model.observables, *model.distances}:  # the rest follows from them
        return 0, ""
    return max(changes.values())


def converged_report(model: Gridded, scorer: Scorer, batch: Batch) -> Report:
    """The report from grids and steps that are halved until the result stays."""

    def on_grid(fineness: float) -> Report:
        sample = scorer.sample(batch, Purpose.FINAL, 0, 1, Variant(fineness=fineness))
        return scorer.report(sample, batch)

    fineness = 2.0 if model.can_refine(2) else 1.0
    coarse = on_grid(fineness / 2)
    fine = on_grid(fineness)
    while _largest_change(model, coarse, fine)[0] > _CONVERGED:
        if fineness >= _FINEST or not model.can_refine(2 * fineness):
            break
        fineness *= 2
        coarse = fine
        fine = on_grid(fineness)
    change, words = _largest_change(model, coarse, fine)
    if change > _DOUBTFUL:
        fix = "smooth what is abrupt, narrow the bounds, or use model.method: langevin"
        fine["warnings"].append(f"the finest grid still changes {words}; {fix}")
    return fine | {"coarser_grid": coarse["objective"], "fineness": fineness}


def _with_trajectories(plan: Plan, model: Gridded) -> Plan | None:
    """The same problem for Langevin's method, if that can run it. A distance is left out."""
    changes: dict[str, Any] = {"model.method": "langevin", "model.resolution": None}
    if plan.objective.all_names & set(plan.model.distances):
        duration = [plan.space.shortest, plan.space.setting.duration]
        changes["objective"] = {"minimize": "work"}
        changes["protocol.duration"] = duration if plan.space.timed else duration[1]
    with suppress(InputError):
        return plan.changed(changes)
    with suppress(InputError):
        if not plan.space.setting.periodic:
            return plan.changed(changes | {"model.settle": model.settling_time()})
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


def confirmation(
    team: Team, plan: Plan, model: Gridded, protocol: Protocol, solved: Report
) -> Report | None:
    """The protocol on trajectories, with a warning where they disagree with the solution.

    Agreement is a better test than the trials, so their step and start are only tried without it.
    """
    if not (twin := _with_trajectories(plan, model)):
        return None
    count = plan.fresh_trajectories
    batch = Batch.of(protocol, plan.space.setting)

    def sampled_by(scorer: Scorer) -> Report:
        report = report_on(scorer, batch, Purpose.FINAL, count)
        if twin.objective.label != plan.objective.label:
            del report["objective"]
        return report

    tried = Tried(twin, scorer_for(team, twin), [])
    sampled = sampled_by(tried.scorer)
    is_finite = _estimates(sampled).keys() >= sampled["observables"].keys()
    if not is_finite or _disagreement(model, solved, sampled):
        tried = mended(team, tried, protocol, count)
        sampled = sampled_by(tried.scorer)
    warnings = []
    if both := _disagreement(model, solved, sampled):
        doubts = [*tried.warnings, *sampled["warnings"], "compare a smaller model.dt"]
        warnings = [f"trajectories give {both}; {doubts[0]}"]
    kept = [key for key in ("objective", "observables", "trajectories") if key in sampled]
    return {key: sampled[key] for key in kept} | {"warnings": warnings}

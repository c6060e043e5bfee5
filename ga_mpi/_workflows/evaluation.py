"""A run's last stage: the learned protocol on fresh trajectories, and what to warn of."""

from collections.abc import Iterator
from typing import Any

from ga_mpi._checks import (
    STEP_FIX,
    Checked,
    checked,
    confirmation,
    model_warnings,
    require_finite,
    why_not_finite,
)
from ga_mpi._ground import RunError, say
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Publish, Purpose, in_groups
from ga_mpi._search import polished
from ga_mpi._workflows.work import Work
from sims._abilities import Gridded

_SAME_OPTIMUM = 0.05  # of all that the search has gained
_BELIEVED = 0.01  # the error of a search's grid, as a share of the value or of the gain
_ROUNDING = 1e-5  # below this share of its terms, a value is about 0
_STAGE = "evaluation"


def _fresh_report(work: Work) -> dict[str, Any]:
    """Scores the result in steps of about a generation's size. Whole steps are kept, also for a
    larger `total`."""
    plan, writer, generations = work.plan, work.writer, work.search.generation
    batch = Batch.of(work.protocol, plan.space.setting)
    size = max(plan.search.settings.population * plan.search.most, 32 * plan.model.block)
    total = plan.mode.ensemble(plan.fresh_trajectories)
    sample, done = {}, 0
    for kept in (writer.resume(name, generations) for name in (_STAGE, f"{_STAGE}_end")):
        count = int(kept["count"].sum()) if kept else 0
        # An earlier release may have had fewer observables.
        fits = kept and kept["observables"].shape[-1] == len(plan.model.observables)
        if kept and fits and (count == total or (count < total and count % size == 0)):
            sample, done = kept, count
    while done < total:
        count = min(size, total - done)
        more = work.scorer.answer(Publish(batch, Purpose.FINAL, done // size, count))
        sample = in_groups(sample, more) if sample else more
        done = done + count
        writer.checkpoint(_STAGE if count == size else f"{_STAGE}_end", generations, done, sample)
    return work.scorer.report(sample, batch)


def _doubts(work: Work) -> Iterator[str]:
    """The warnings about the search itself."""
    yield from work.search.doubts()
    start, end = work.reached[0], work.reached[-1]
    signs = {"violation": 1, "objective": work.plan.objective.sign}
    compared = [key for key in signs if None not in (start[key], end[key])]
    if compared and not any(signs[key] * (start[key] - end[key]) > 0 for key in compared):
        fix = "unless that is the optimum, narrow the bounds or search longer"
        yield f"the search never beat its starting protocol; {fix}"
    gain = abs(start["objective"] - end["objective"]) if "objective" in compared else 0
    are_several = work.plan.mode.noisy and len(work.starts) > 1
    for each in work.starts[:2] if are_several else ():
        if each["behind"] > _SAME_OPTIMUM * gain + 2 * each["stderr"]:
            found = f"one of the two best independent starts ended {each['behind']:.3g} behind"
            yield f"{found}, so a better optimum may lie elsewhere; compare other seeds"
            break


def _checked(work: Work) -> Checked:
    """It is too late to mend anything but the grid."""
    protocol = work.protocol
    found = checked(work.scorer.team, work.plan, [protocol], work.plan.fresh_trajectories)
    found.require_stable(protocol, RunError)
    return found


def _misled(work: Work, report: dict[str, Any]) -> Iterator[str]:
    """A search finds the weak spots of its grid. Then its optimum is not the true one."""
    start, believed = work.reached[0]["objective"], work.reached[-1]["objective"]
    found = report["objective"]["mean"]
    terms = max(Gridded.of(work.plan.model).size_of(name) for name in work.plan.objective.names)
    scale = max(abs(found), abs(found - (start or 0)), _ROUNDING * terms)
    if abs(believed - found) > _BELIEVED * scale:
        values = f"the search's grid gave its protocol {believed:.5g}, and the finest {found:.5g}"
        yield f"{values}, so a better one may exist; raise model.resolution"


def _solved_result(work: Work) -> dict[str, Any]:
    """The result on finer grids, confirmed by trajectories."""
    plan = work.plan
    found = _checked(work)
    if not found.grid_report()["feasible"] and work.reached[-1]["violation"] == 0:
        batch = Batch.of(work.protocol, plan.space.setting)
        gain = abs(work.reached[-1]["objective"] - (work.reached[0]["objective"] or 0))
        work.best = work.answered(polished(plan.search, batch, found.fineness, gain))
        found = _checked(work)
    report = found.grid_report()
    require_finite(plan, work.protocol, report)
    report["warnings"] = [*model_warnings(plan), *found.warnings, *_misled(work, report)]
    if sampled := confirmation(work.scorer.team, plan, work.protocol, report):
        report["warnings"] += sampled.pop("warnings")
        report["confirmation"] = sampled
    return report


def _fresh_result(work: Work) -> dict[str, Any]:
    plan = work.plan
    report = _fresh_report(work)
    failure = why_not_finite(plan, work.protocol, report)
    if None in report["objective"].values():
        problem = f"the learned protocol has no finite score: {failure or STEP_FIX}"
        raise RunError(f"{plan.origin.label}: {problem}")
    found = _checked(work)
    warnings = [*model_warnings(plan), failure, *found.warnings, *report.pop("warnings")]
    return report | found.notes_on(report) | {"warnings": [*filter(None, warnings)]}


def evaluate(work: Work) -> None:
    say(f"{work.name}: scoring the learned protocol")
    result = _solved_result(work) if work.plan.mode.on_grid else _fresh_result(work)
    result["warnings"] += _doubts(work)
    result |= {"stages": work.reached, "starts": work.starts}
    work.writer.write_protocol(work.protocol, result | work.search.extent)

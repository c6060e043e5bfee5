"""A run's last stage: the learned protocol on fresh trajectories, and what to warn of."""

from collections.abc import Iterator
from typing import Any

from ga_mpi._config import Plan
from ga_mpi._ground import RunError, say
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, in_groups
from ga_mpi._search import polished
from ga_mpi._workflows.grids import confirmation, converged_report
from ga_mpi._workflows.mending import trial_warnings
from ga_mpi._workflows.soundness import FEW, change, model_warnings, require_sense, why_not_finite
from ga_mpi._workflows.work import Work
from sims._model import Discrete, Explained, Gridded

_SAME_OPTIMUM = 0.05  # of all that the search has gained
_TELLING = 400  # trajectories, for a check to see a bias of a few per cent
_RECORDS = {Purpose.FINAL: "evaluation", Purpose.HALF_STEP: "check", Purpose.LONGER: "settling"}


def _fresh_report(work: Work, purpose: Purpose, total: int) -> dict[str, Any]:
    """Scores the result in steps of about a generation's size. Whole steps are kept, also for a
    larger `total`."""
    plan, writer, generations = work.plan, work.writer, work.search.generation
    batch = Batch.of(work.protocol, plan.space.setting)
    size = max(plan.search.settings.population * plan.search.most, 32 * plan.model.block)
    stage = _RECORDS[purpose]
    total = plan.mode.ensemble(total)
    sample, done = {}, 0
    for kept in (writer.resume(name, generations) for name in (stage, f"{stage}_end")):
        count = int(kept["count"].sum()) if kept else 0
        # An earlier release may have had fewer observables.
        fits = kept and kept["observables"].shape[-1] == len(plan.model.observables)
        if kept and fits and (count == total or (count < total and count % size == 0)):
            sample, done = kept, count
    while done < total:
        count = min(size, total - done)
        more = work.scorer.sample(batch, purpose, done // size, count)
        sample = in_groups(sample, more) if sample else more
        done = done + count
        writer.checkpoint(stage if count == size else f"{stage}_end", generations, done, sample)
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
    # The best start is behind too if a challenger has overtaken it.
    gain = abs(start["objective"] - end["objective"]) if "objective" in compared else 0
    are_several = work.plan.mode.noisy and len(work.starts) > 1
    for each in work.starts[:2] if are_several else ():
        if each["behind"] > _SAME_OPTIMUM * gain + 2 * each["stderr"]:
            found = f"one of the two best independent starts ended {each['behind']:.3g} behind"
            yield f"{found}, so a better optimum may lie elsewhere; compare other seeds"
            break


def _steady_part(plan: Plan, report: dict[str, Any]) -> dict[str, Any]:
    """A sampled distance has a floor that depends on the number of trajectories."""
    means = {k: each for k, each in report["observables"].items() if k not in plan.model.distances}
    return report | {"observables": means}


def _solved_result(work: Work, model: Gridded) -> dict[str, Any]:
    """The result on finer grids, confirmed by trajectories."""
    plan = work.plan
    batch = Batch.of(work.protocol, work.plan.space.setting)
    report = converged_report(model, work.scorer, batch)
    if not report["feasible"] and work.reached[-1]["violation"] == 0:
        gain = abs(work.reached[-1]["objective"] - (work.reached[0]["objective"] or 0))
        work.best = work.answered(polished(plan.search, batch, report["fineness"], gain))
        report = converged_report(model, work.scorer, work.best)
    protocol = work.protocol
    if problem := why_not_finite(plan, protocol, report):
        raise RunError(f"{plan.origin.label}: {problem}")
    report["warnings"] = [*model_warnings(plan), *report["warnings"]]
    if sampled := confirmation(work.scorer.team, plan, model, protocol, report):
        report["warnings"] += sampled.pop("warnings")
        report["confirmation"] = sampled
    return report


def _fresh_result(work: Work) -> dict[str, Any]:
    """The result on new noise, and also with half the time step."""
    plan, total = work.plan, work.plan.fresh_trajectories
    report = _fresh_report(work, Purpose.FINAL, total)
    sampling = report.pop("warnings")
    # Equations also get a trial on shared noise, which sees a bias on far fewer trajectories.
    part = 16 if plan.model.pool else 8 if isinstance(plan.model, Explained) else 1
    fewer = max(total // part, min(total, _TELLING), FEW)
    warnings = model_warnings(plan)
    halved = (
        report
        if isinstance(plan.model, Discrete)
        else _fresh_report(work, Purpose.HALF_STEP, fewer)
    )
    require_sense(plan, work.scorer, work.protocol, report, halved)
    warnings += filter(None, [why_not_finite(plan, work.protocol, report)])
    if found := change(_steady_part(plan, report), halved):
        warnings.append(f"half the time step changes {found}; use a smaller model.dt")
    if isinstance(plan.model, Explained):
        warnings += trial_warnings(plan, work.scorer, work.protocol, plan.mode.ensemble(total))
    elif cycling := work.scorer.cycling:
        longer = _fresh_report(work, Purpose.LONGER, max(fewer, total // 4))
        if found := change(report, longer):
            problem = f"settling for longer than {cycling.settle:.3g} changes {found}"
            warnings.append(f"the cycle is not yet periodic: {problem}; raise protocol.settle")
    if cycling := work.scorer.cycling:
        report["settled_for"] = cycling.settle
    if not isinstance(plan.model, Discrete):
        report["half_step"] = halved["objective"]
    return report | {"warnings": [*warnings, *sampling]}


def evaluate(work: Work) -> None:
    say(f"{work.name}: scoring the learned protocol")
    model = work.plan.model
    result = _solved_result(work, model) if isinstance(model, Gridded) else _fresh_result(work)
    result["warnings"] += _doubts(work)
    result |= {"stages": work.reached, "starts": work.starts}
    work.writer.write_result(work.protocol, result | work.search.extent)

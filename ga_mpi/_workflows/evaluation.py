"""A run's last stage: the learned protocol on fresh trajectories, and what to warn of."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ga_mpi._ground import say
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, in_groups
from ga_mpi._workflows.soundness import FEW, check_time_step, model_warnings
from ga_mpi._workflows.work import Work

_SAME_OPTIMUM = 0.01  # relative


def _fresh_report(work: Work, purpose: Purpose, total: int) -> dict[str, Any]:
    """In steps of about a generation's size. Whole steps are kept, also for a larger `total`."""
    plan, writer, generations = work.plan, work.writer, work.evolution.generation
    batch = Batch.of(work.protocol, np.isnan(plan.space.setting.final))
    size = max(plan.search.settings.population * plan.search.most, 32 * plan.model.block)
    stage, total = "check" if purpose == Purpose.CHECK else "evaluation", plan.mode.ensemble(total)
    sample, done = {}, 0
    for kept in (writer.resume(name, generations) for name in (stage, f"{stage}_end")):
        count = int(kept["count"].sum()) if kept else 0
        if kept and (count == total or (count < total and count % size == 0)):
            sample, done = kept, count
    while done < total:
        count = min(size, total - done)
        more = work.scorer.sample(batch, purpose, done // size, count, purpose == Purpose.CHECK)
        sample, done = in_groups(sample, more) if sample else more, done + count
        writer.checkpoint(stage if count == size else f"{stage}_end", generations, done, sample)
    return work.scorer.report(sample, batch)


def _doubts(work: Work) -> Iterator[str]:
    """On the search."""
    start, end = work.reached[0], work.reached[-1]
    keys = [key for key in ("violation", "objective") if start[key] is not None]
    if keys and not any(end[key] is None or end[key] < start[key] for key in keys):
        fix = "unless that is the optimum, narrow the bounds or search longer"
        yield f"the search never beat its starting protocol; {fix}"
    if len(work.starts) > 1:
        best, second = work.starts[:2]
        if second["behind"] > _SAME_OPTIMUM * abs(best["objective"]) + 2 * second["stderr"]:
            found = f"the two best independent starts ended {second['behind']:.3g} apart"
            yield f"{found}, so a better optimum may lie elsewhere; compare other seeds"


def evaluate(work: Work) -> None:
    """Score the winner afresh, also with half the time step, and write the result."""
    plan, total = work.plan, work.plan.fresh_trajectories
    say(f"{work.name}: scoring the learned protocol")
    report = _fresh_report(work, Purpose.FINAL, total)
    halved = _fresh_report(work, Purpose.CHECK, max(total // (16 if plan.model.pool else 1), FEW))
    warnings = model_warnings(plan)
    warnings += check_time_step(plan, work.scorer, work.protocol, report, halved)
    result = report | {"stages": work.reached, "starts": work.starts}
    result |= {"half_step": halved["objective"], "warnings": [*warnings, *_doubts(work)]}
    work.writer.write_result(work.protocol, result | work.evolution.extent)

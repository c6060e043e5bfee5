"""The stages of a run. Each takes the work as the one before has left it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ga_mpi._config import Grades, Plan
from ga_mpi._ground import RunError, format_grade, progress, say
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Scorer
from ga_mpi._search import Evolution, first_refinement, refine_once
from ga_mpi._store import Run, Writer
from ga_mpi._workflows.soundness import check_time_step
from sims import State


@dataclass
class Work:
    plan: Plan
    scorer: Scorer
    writer: Writer
    evolution: Evolution
    name: str
    bar: bool
    reached: list[dict[str, Any]] = field(default_factory=list)  # by each stage
    candidates: Batch = field(init=False)
    grades: Grades = field(init=False)

    def note(self, stage: str, grades: Grades, **extent: int) -> None:
        violation, value = grades.of(grades.best) if len(grades.ranking) else (None, None)
        self.reached.append({"stage": stage, "objective": value, "violation": violation, **extent})


def one_generation(evolution: Evolution, scorer: Scorer, writer: Writer) -> State:
    brood = evolution.ask()
    protocols = evolution.protocols(brood.genomes)
    scores = scorer.score(protocols, Purpose.SEARCH, evolution.generation)
    record = evolution.tell(brood, protocols, scores)
    writer.add(record, evolution.state)
    return record


def evolve(work: Work) -> None:
    evolution, label = work.evolution, work.plan.objective.label
    with progress(
        work.name, evolution.generation, evolution.settings.generations, work.bar
    ) as show:
        while not evolution.done:
            record = one_generation(evolution, work.scorer, work.writer)
            grade = Grades(record["violation"], record["objective"]).of(int(record["incumbent"]))
            show(evolution.generation, format_grade(label, *grade))
    work.writer.flush()


def choose(work: Work) -> None:
    """Score the finalists and the start on new noise."""
    evolution, trajectories = work.evolution, -(-work.plan.fresh_trajectories // 4)

    def playoff(batch: Batch) -> Grades:
        scores = work.scorer.score(batch, Purpose.PLAYOFF, 0, trajectories)
        return work.plan.objective.grade(scores.means)

    work.candidates = evolution.protocols(evolution.finalists())
    work.grades = playoff(work.candidates)
    if not len(work.grades.ranking):
        fix = "check the model and try a smaller model.dt"
        raise RunError(f"no final protocol has a finite score; {fix}")
    work.note("start", playoff(evolution.protocols(np.zeros((1, evolution.network.size)))))
    work.note("evolution", work.grades, generations=evolution.generation)


def refine(work: Work) -> None:
    if not work.plan.search.settings.refine:
        return
    say(f"{work.name}: refining the best protocols")
    generations = work.evolution.generation
    state = work.writer.refinement(generations) or first_refinement(work.candidates, work.grades)
    while not state["done"]:
        state = refine_once(work.plan.search, work.scorer, state)
        work.writer.add_refinement(generations, state)
    final = work.candidates.final
    work.candidates = Batch.in_equal_slices(state["durations"], state["values"], final)
    work.grades = Grades(*state["grades"].T)
    work.note("refinement", work.grades, rounds=int(state["rounds"]))


def recall(work: Work) -> None:
    """Stands for the stages before the evaluation, where only that has to be done again."""
    run, free = Run(work.writer.folder), np.isnan(work.plan.space.setting.final)
    work.reached = (run.result or {})["stages"]
    work.candidates, work.grades = Batch.of(run.protocol, free), Grades(*np.zeros((2, 1)))


def evaluate(work: Work) -> None:
    """Score the winner afresh, and write the result."""
    space = work.plan.space
    protocol = work.candidates.protocol(work.grades.best, space.controls, space.measurements)
    say(f"{work.name}: scoring the learned protocol")
    report = work.scorer.report(protocol, Purpose.FINAL, work.plan.fresh_trajectories)
    warnings = [work.plan.warning] if work.plan.warning else []
    warnings += check_time_step(work.plan, work.scorer, protocol, report)
    start, *_, end = ([stage["violation"], stage["objective"]] for stage in work.reached)
    if None not in start and not end < start:
        fix = "unless that is the optimum, narrow the bounds or search longer"
        warnings.append(f"the search never beat its starting protocol; {fix}")
    result = report | {"stages": work.reached, "warnings": warnings} | work.evolution.extent
    work.writer.write_result(protocol, result)


STAGES = (evolve, choose, refine, evaluate)

"""A run in progress, as its stages hand it on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ga_mpi._config import Grades, Plan
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose, Scorer
from ga_mpi._search import Evolution
from ga_mpi._store import Writer
from sims import State

Step = Callable[[State], State]


@dataclass
class Work:
    plan: Plan
    scorer: Scorer
    writer: Writer
    evolution: Evolution
    name: str
    bar: bool
    reached: list[dict[str, Any]] = field(default_factory=list)  # by each stage
    starts: list[dict[str, Any]] = field(default_factory=list)  # where each of them ended
    best: Batch | None = None  # one protocol
    genomes: np.ndarray = field(init=False)  # of the finalists
    finalists: Grades = field(init=False)

    @property
    def protocol(self) -> Protocol:
        best = self.best or self.evolution.best()
        return best.protocol(0, self.plan.space.controls, self.plan.space.measurements)

    def carry_on(self, stage: str, first: Callable[[], State], step: Step) -> State:
        """Take a stage's steps until its state is `done`, from its last checkpoint if any."""
        generations = self.evolution.generation
        state = self.writer.resume(stage, generations) or first()
        while not state.get("done"):
            state = step(state)
            number = int(state["step"] if "step" in state else state["rounds"])
            self.writer.checkpoint(stage, generations, number, state)
        return state

    def playoff(self, batch: Batch) -> Grades:
        """On noise that the search has not seen, and the same for every stage."""
        count = -(-self.plan.fresh_trajectories // 4)
        if self.evolution.races:
            count = max(self.evolution.effort, self.plan.search.most)
        return self.plan.objective.grade(self.scorer.score(batch, Purpose.PLAYOFF, 0, count).means)

    def note(self, stage: str, grades: Grades, **extent: int) -> None:
        violation, value = grades.of(grades.best) if len(grades.ranking) else (None, None)
        value = value and self.plan.objective.sign * value
        self.reached.append({"stage": stage, "objective": value, "violation": violation, **extent})

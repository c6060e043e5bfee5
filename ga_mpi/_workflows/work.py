"""A run in progress, as its stages hand it on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ga_mpi._config import Grades, Plan, SearchPlan
from ga_mpi._ground import Record
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose, Scorer
from ga_mpi._search import (
    Asking,
    Descend,
    Evolution,
    ExactSearch,
    Memetic,
    NoisySearch,
    Population,
    Score,
    Surrogate,
)
from ga_mpi._search.interface import Result
from ga_mpi._store import Writer

Search = Evolution | Memetic | Surrogate


def memetic_search(plan: SearchPlan, state: Record) -> Memetic:
    """`state` is one that was recorded, or for a new run just the starting protocol as `base`."""
    space = plan.space
    if "members/point" in state:
        population = Population.from_arrays(state)
    else:
        unseen = np.zeros((2, len(space.measured_at), len(space.measurements)))
        population = Population(
            state["base"], state.get("span", space.ranges), state.get("readings", unseen)
        )
        if space.units:  # a network's outputs are 0 at first, so any typical readings will do
            population.typical_readings = np.outer([0, 1], np.ones(len(space.measurements)))
    return (NoisySearch if plan.noisy else ExactSearch)(plan, population)


def search_of(plan: SearchPlan, state: Record) -> Search:
    kinds: dict[str, Callable[[SearchPlan, Record], Search]]
    kinds = {"memetic": memetic_search, "surrogate": Surrogate}
    return kinds.get(plan.settings.method, Evolution)(plan, state)


def wild_values(search: Search) -> list[str]:
    return search.wild_values() if isinstance(search, Surrogate) else []


def _answer(scorer: Scorer, request: Score | Descend) -> Any:
    if isinstance(request, Descend):
        return scorer.descend(*request)
    batch, purpose, step, trajectories, coarseness = request[:5]
    if request.gradients:
        return scorer.with_gradients(
            batch, step, trajectories, request.response, coarseness, request.nudge
        )
    if request.errors:
        return scorer.compare(batch, purpose, step, trajectories, coarseness, request.response)
    return scorer.score(batch, purpose, step, trajectories, coarseness)


@dataclass
class Work:
    plan: Plan
    scorer: Scorer
    writer: Writer
    search: Search
    name: str
    bar: bool
    reached: list[dict[str, Any]] = field(default_factory=list)  # by each stage
    starts: list[dict[str, Any]] = field(default_factory=list)  # where each of them ended
    best: Batch | None = None  # one protocol, once it is no longer simply the search's best
    finalists: np.ndarray = field(init=False)  # an evolution's genomes, the best first

    @property
    def protocol(self) -> Protocol:
        return self.plan.space.protocol_in(self.best or self.search.best())

    def answered(self, asking: Asking[Result]) -> Result:
        """What a part of the search returns, once all ranks have scored all that it asks for."""
        answer = None
        while True:
            try:
                request = asking.send(answer)
            except StopIteration as end:
                result: Result = end.value
                return result
            answer = _answer(self.scorer, request)

    def playoff(self, batch: Batch) -> Grades:
        """Grades on noise that the search has not seen. It is the same for every stage."""
        count = self.plan.search.most
        if self.plan.search.settings.method in ("plain", "adaptive"):
            count = -(-self.plan.fresh_trajectories // 4)
        return self.plan.objective.grade(self.scorer.score(batch, Purpose.PLAYOFF, 0, count).means)

    def note(self, stage: str, grades: Grades, **extent: int) -> None:
        violation, value = grades.of(grades.best) if len(grades.ranking) else (None, None)
        value = value and self.plan.objective.sign * value
        self.reached.append({"stage": stage, "objective": value, "violation": violation, **extent})

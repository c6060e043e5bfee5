"""A run in progress, as its stages hand it on."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ga_mpi._config import Grades, Plan
from ga_mpi._ground import Means
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Compare, Purpose, Score, Scorer
from ga_mpi._search import Asking, Result, Search
from ga_mpi._store import Writer


class Judged(NamedTuple):
    """Some protocols' grades, and the standard errors of their values."""

    violation: np.ndarray
    value: np.ndarray
    error: Any = np.nan  # format 3 has none

    @property
    def grades(self) -> Grades:
        return Grades(self.violation, self.value)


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
    ranking: np.ndarray = field(init=False)  # of the finalists, with −1 for a start that beats them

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
            answer = self.scorer.answer(request)

    def playoff(self, batch: Batch) -> Judged:
        """On noise that the search has not seen. It is the same for every stage."""
        count = self.plan.search.most
        if self.plan.search.settings.method in ("plain", "adaptive", "strategy"):
            count = -(-self.plan.fresh_trajectories // 4)
        scores = self.scorer.answer(Score(batch, Purpose.PLAYOFF, 0, count))
        objective = self.plan.objective
        return Judged(*objective.grade(scores.means), scores.objective_errors(objective))

    def surely_beats(self, one: Batch, other: Batch) -> bool:
        """By two standard errors, on shared noise. Neither may have feedback."""
        times, values = (
            np.concatenate([getattr(one, n), getattr(other, n)]) for n in ("times", "values")
        )
        count = max(self.plan.search.most, self.plan.fresh_trajectories // 2)
        scores = self.scorer.answer(
            Compare(Batch(times, values, one.final), Purpose.PLAYOFF, 1, count)
        )

        def lead(means: Means) -> np.ndarray:
            return np.diff(self.plan.objective.value(means))

        violations = self.plan.objective.grade(scores.means).violation
        is_ahead = lead(scores.means)[0] > 2 * scores.error(lead)[0]
        return bool(violations[0] < violations[1] or (violations[0] == violations[1] and is_ahead))

    def note(self, stage: str, judged: Judged, **extent: int) -> None:
        """What the best of these has reached."""
        grades = judged.grades
        reached: dict[str, Any] = dict.fromkeys(("objective", "violation", "stderr"))
        if len(grades.ranking):
            violation, value = grades.of(grades.best)
            error = float(np.broadcast_to(judged.error, judged.value.shape)[grades.best])
            reached = {"objective": self.plan.objective.sign * value, "violation": violation}
            reached["stderr"] = error if np.isfinite(error) else None
        self.reached.append({"stage": stage, **reached, **extent})

"""Selection on a noisy model. All comparisons are on shared noise, and know their errors."""

from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from ga_mpi._config import Grade, Grades, Objective
from ga_mpi._ground import Means
from ga_mpi._scoring import Scores
from ga_mpi._search.memetic.adam import merit
from ga_mpi._search.memetic.population import Member

_SURE = 2  # standard errors, by which a gain or a loss must stand out
_TO_REPLACE = 1  # the same for a mutant
_REACH = 5  # times its last gain, that a member may hope to catch up
_LESS_VIOLATION = 0.95  # a fall to this share is a gain, whatever the objective does


class Choice(IntEnum):
    """A member has one row for each in a comparison, in this order."""

    MILESTONE = 0  # its point at its last real gain
    STEPPED = 1
    MUTANT = 2  # its best one


class Gain(NamedTuple):
    size: float
    error: float


class Outcome(NamedTuple):
    choice: Choice
    row: int
    gain: Gain  # over the milestone


class Comparison:
    def __init__(self, objective: Objective, members: list[Member], scores: Scores) -> None:
        self._objective, self._members, self.scores = objective, members, scores
        self.outcomes = [self._outcome(k) for k in range(len(members))]
        self.rows = np.array([outcome.row for outcome in self.outcomes])
        violations, values = self._chosen_merits(scores.means)
        self.order = np.lexsort((values, violations))  # of the members, the best first

    def _merits(self, k: int, means: Means) -> Grades:
        """The merits of all rows, with member k's prices for the limits."""
        return merit(self._members[k], self._objective.terms(means))

    def _chosen_merits(self, means: Means) -> Grades:
        grades = [self._merits(k, means).of(row) for k, row in enumerate(self.rows)]
        return Grades(*np.transpose(grades))

    @np.errstate(invalid="ignore")
    def _difference(self, k: int, first: int, second: int, means: Means) -> np.ndarray:
        values = self._merits(k, means).value
        return np.asarray(values[first] - values[second])

    def _gain(self, k: int, before: int, after: int) -> Gain:
        """What member k gains from one row to another."""
        difference = partial(self._difference, k, before, after)
        return Gain(float(difference(self.scores.means)), float(self.scores.error(difference)))

    def _beats(self, k: int, row: int, other: int, errors: float) -> bool:
        grades = self._merits(k, self.scores.means)
        handicap = errors * self._gain(k, other, row).error
        return Grade(grades.violation[row], grades.value[row] + handicap) < grades.of(other)

    def _outcome(self, k: int) -> Outcome:
        milestone, stepped, mutant = len(Choice) * k + np.array([*Choice])
        violations = self._merits(k, self.scores.means).violation
        row = stepped
        if np.isinf(violations[stepped]) or self._beats(k, milestone, stepped, _SURE):
            row = milestone
        if self._beats(k, mutant, row, _TO_REPLACE):
            row = mutant
        gain = self._gain(k, milestone, row)
        if violations[row] < _LESS_VIOLATION * violations[milestone]:
            gain = Gain(np.inf, 0)
        return Outcome(Choice(row - milestone), row, gain)

    @np.errstate(invalid="ignore")
    def behind(self, means: Means) -> np.ndarray:
        """How far each member's chosen point is behind the best one."""
        values = self._chosen_merits(means).value
        return np.asarray(values - values[self.order[0]])

    def has_gained(self, negligible: float) -> np.ndarray:
        """For each member, whether it is surely beyond its milestone."""
        gains, errors = np.transpose([outcome.gain for outcome in self.outcomes])
        return np.asarray(gains > _SURE * errors + negligible)

    def is_hopeless(self) -> np.ndarray:
        """For each member, whether it is too far behind for what it still gains."""
        gains, errors = np.transpose([outcome.gain for outcome in self.outcomes])
        surely_behind = self.behind(self.scores.means) - _SURE * self.scores.error(self.behind)
        return np.asarray(surely_behind > _REACH * (np.maximum(gains, 0) + errors))

"""Selection on a noisy model. All comparisons are on shared noise, and know their errors."""

from enum import IntEnum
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
        self._grades = self._merits(scores.means)
        self._errors = scores.error(self._gains)
        self.outcomes = [self._outcome(k) for k in range(len(members))]
        self.rows = np.array([outcome.row for outcome in self.outcomes])
        violations, values = (each.ravel()[self.rows] for each in self._grades)
        self.order = np.lexsort((values, violations))  # of the members, the best first

    def _merits(self, means: Means) -> Grades:
        """(members, choices), each with its member's prices for the limits."""
        own_terms = np.split(self._objective.terms(means), len(self._members), axis=1)
        merits = [merit(*each) for each in zip(self._members, own_terms, strict=True)]
        return Grades(*np.swapaxes(merits, 0, 1))

    @np.errstate(invalid="ignore")
    def _gains(self, means: Means) -> np.ndarray:
        """(members, from this choice, to that one)"""
        values = self._merits(means).value
        return np.asarray(values[:, :, None] - values[:, None, :])

    def _beats(self, k: int, choice: Choice, other: Choice, errors: float) -> bool:
        violations, values = (each[k] for each in self._grades)
        handicap = errors * self._errors[k, other, choice]
        own = Grade(violations[choice], values[choice] + handicap)
        return own < Grade(violations[other], values[other])

    @np.errstate(invalid="ignore")
    def _outcome(self, k: int) -> Outcome:
        violations, values = (each[k] for each in self._grades)
        milestone, stepped, mutant = Choice
        choice = stepped
        if np.isinf(violations[stepped]) or self._beats(k, milestone, stepped, _SURE):
            choice = milestone
        if self._beats(k, mutant, choice, _TO_REPLACE):
            choice = mutant
        gain = Gain(values[milestone] - values[choice], self._errors[k, milestone, choice])
        if violations[choice] < _LESS_VIOLATION * violations[milestone]:
            gain = Gain(np.inf, 0)
        return Outcome(choice, len(Choice) * k + choice, gain)

    @np.errstate(invalid="ignore")
    def behind(self, means: Means) -> np.ndarray:
        """How far each member's chosen point is behind the best one."""
        values = self._merits(means).value.ravel()[self.rows]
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

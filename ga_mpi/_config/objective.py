"""From observables to a ranking: feasible protocols by their objective, the rest by their miss."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

DURATION = "duration"  # a goal may name it like an observable


class Grade(NamedTuple):
    """The smaller is the better. Both parts are infinite for a score that is not finite."""

    violation: float
    value: float


class Grades(NamedTuple):
    """Those of several protocols."""

    violation: np.ndarray
    value: np.ndarray

    def of(self, row: int) -> Grade:
        return Grade(float(self.violation[row]), float(self.value[row]))

    @property
    def ranking(self) -> np.ndarray:
        """Indices from best to worst, without those whose score is not finite."""
        order = np.lexsort((self.value, self.violation))
        return order[np.isfinite(self.violation[order])]

    @property
    def best(self) -> int:
        return int(np.lexsort((self.value, self.violation))[0])


@dataclass(frozen=True)
class Objective:
    weights: dict[str, float]
    limits: dict[str, float]

    @property
    def names(self) -> list[str]:
        return list(self.weights | self.limits)

    @property
    def label(self) -> str:
        return " + ".join(name if w == 1 else f"{w:g} {name}" for name, w in self.weights.items())

    def value(self, means: dict[str, np.ndarray]) -> np.ndarray:
        terms = [weight * means[name] for name, weight in sorted(self.weights.items())]
        return np.sum(terms, axis=0)

    def excesses(self, means: dict[str, np.ndarray]) -> np.ndarray:
        """(limits, protocols): by what fraction each limit is exceeded; negative if it is kept."""
        limits = sorted(self.limits.items())
        rows = [(means[name] - limit) / (abs(limit) or 1) for name, limit in limits]
        return np.reshape(rows, (len(rows), len(means[DURATION])))

    def grade(self, means: dict[str, np.ndarray]) -> Grades:
        with np.errstate(invalid="ignore"):
            excesses, value = self.excesses(means), self.value(means)
            violation = np.maximum(excesses, 0).sum(axis=0)
        finite = np.isfinite(value) & np.isfinite(excesses).all(axis=0)
        return Grades(np.where(finite, violation, np.inf), np.where(finite, value, np.inf))

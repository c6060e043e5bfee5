"""From observables to a ranking: feasible protocols by their objective, the rest by their miss."""

from dataclasses import dataclass

import numpy as np

DURATION = "duration"  # a goal may name it like an observable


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
        return np.sum([weight * means[name] for name, weight in self.weights.items()], axis=0)

    def excesses(self, means: dict[str, np.ndarray]) -> np.ndarray:
        """(limits, protocols): by what fraction each limit is exceeded; negative if it is kept."""
        rows = [(means[name] - limit) / (abs(limit) or 1) for name, limit in self.limits.items()]
        return np.reshape(rows, (len(rows), len(means[DURATION])))

    def grade(self, means: dict[str, np.ndarray]) -> np.ndarray:
        """(protocols, 2): violation and value. Both are infinite if either is not finite."""
        with np.errstate(invalid="ignore"):
            excesses = self.excesses(means)
            grades = np.column_stack([np.maximum(excesses, 0).sum(axis=0), self.value(means)])
        grades[~(np.isfinite(grades).all(axis=1) & np.isfinite(excesses).all(axis=0))] = np.inf
        return grades


def ranking(grades: np.ndarray) -> np.ndarray:
    """Indices from best to worst, without those whose score is not finite."""
    order = np.lexsort((grades[:, 1], grades[:, 0]))
    return order[np.isfinite(grades[order, 0])]

"""The means of the observables under some protocols, and the errors of what follows from them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ga_mpi._config import DURATION, VARIANCE, Objective
from ga_mpi._ground import Means, Sums


def _estimate(mean: Any, stderr: Any) -> dict[str, float | None]:
    """JSON has no NaN."""
    parts = {"mean": mean, "stderr": stderr}
    return {key: float(part) if np.isfinite(part) else None for key, part in parts.items()}


@dataclass(frozen=True)
class Scores:
    means: Means  # by observable, then protocol
    readings: np.ndarray = field(default_factory=lambda: np.empty(0))  # as the network takes them
    gradients: Means = field(default_factory=dict)  # by observable: (protocols, slices, controls)
    response: np.ndarray = field(default_factory=lambda: np.empty(0))  # see likelihood_ratio.py
    network: Sums = field(default_factory=dict)  # its gradients; see exploration.py
    errors: Means = field(default_factory=dict)  # of the means, if a laboratory gives them
    rests: tuple[Means, ...] = ()  # the means without each group of trajectories in turn

    def error(self, function: Callable[[Means], np.ndarray]) -> np.ndarray:
        """The standard error of any function of the means, by the jackknife."""
        if not self.rests:
            return np.zeros_like(function(self.means))
        with np.errstate(all="ignore"):
            values = np.array([function(rest) for rest in self.rests])
            return np.std(values - values[0], axis=0) * np.sqrt(len(values) - 1)

    def quantities(self, objective: Objective) -> dict[str, Callable[[Means], np.ndarray]]:
        """All that is reported, as functions of the means."""
        functions: dict[str, Callable[[Means], np.ndarray]] = {}
        for name in self.means:
            functions[re.sub(f"^{VARIANCE}(.*)", r"variance(\1)", name)] = itemgetter(name)
        return functions | {label: partial(objective.of, label) for label in objective.quantities}

    def report(self, objective: Objective, errors: dict[str, float]) -> dict[str, Any]:
        """One protocol's values in the form of result.json. `errors` has those that are known
        better."""
        functions = self.quantities(objective)
        found = {
            label: _estimate(function(self.means)[0], errors.get(label, self.error(function)[0]))
            for label, function in functions.items()
        }
        # The goal itself is listed only if it has a name.
        has_name = re.fullmatch(r"\w+|variance\(\w+\)", objective.label)
        hidden = {DURATION} if has_name else {DURATION, objective.label}
        return {
            "observables": {label: each for label, each in found.items() if label not in hidden},
            "feasible": objective.grade(self.means).of(0).violation == 0,
            "objective": found[objective.label],
            "duration": float(self.means[DURATION][0]),
        }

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
from sims._expressions import names_in

ERROR, SAMPLE_SIZE = "#objective_error", "#sample_size"  # which no observable can be named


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
    spreads: Means = field(default_factory=dict)  # standard deviations among the trajectories
    trajectories: int = 0  # behind each mean; 0 if it is exact or measured

    @np.errstate(all="ignore")
    def objective_errors(self, objective: Objective) -> np.ndarray:
        """Each protocol's standard error. Those of several observables are added, which is an upper
        bound. NaN where one is not known, as for a distance."""
        errors = {name: each / np.sqrt(self.trajectories) for name, each in self.spreads.items()}
        errors |= self.errors
        value = objective.value(self.means)
        total = np.zeros_like(value)
        for name in names_in(objective.quantities[objective.label]) - {DURATION}:
            moved = self.means[name] + errors.get(name, np.nan if errors else 0)
            total += np.abs(objective.value(self.means | {name: moved}) - value)
        return total

    def with_samples(self, objective: Objective) -> Means:
        """The means, with the objective's error and the sample's size, for a record."""
        sizes = np.full(len(self.means[DURATION]), self.trajectories)
        return self.means | {ERROR: self.objective_errors(objective), SAMPLE_SIZE: sizes}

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

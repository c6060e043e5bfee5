"""What a particle may get from its neighbours, before anything has been simulated.

Each surveyed state is given another as its partner, in a random direction. That one stands for all
its neighbours, as if they were alike, which is the worst case for the time step.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sims._equations.inspect.survey import EACH
from sims._equations.language.spec import DISTANCE, SPECIES, Equations, apart, of_particle
from sims._expressions import Tree, evaluate, names_in
from sims._model import State

_NEAREST = 0.1  # of a sum's range


def ball_volume(radius: Any, dimensions: int) -> Any:
    return math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1) * radius**dimensions


def ranges_of(trees: list[Tree], species: int, at: Mapping[str, Any]) -> np.ndarray:
    """The values of these cutoffs for all pairs of species, in one flat array."""
    found = [np.zeros(0)]
    for tree in trees:
        kinds = range(species if of_particle(SPECIES, "i") in names_in(tree) else 1)
        others = range(species if of_particle(SPECIES, "j") in names_in(tree) else 1)
        for i, j in np.ndindex(len(kinds), len(others)):
            pair = {of_particle(SPECIES, "i"): float(i), of_particle(SPECIES, "j"): float(j)}
            found.append(np.ravel(evaluate(tree, {**at, **pair})))
    return np.concatenate(found)


class Neighbourhood:
    def __init__(
        self, equations: Equations, at: State, particles: int, spacing: float, diameter: float
    ) -> None:
        """`spacing` is the usual distance between neighbours, and `diameter` the least."""
        self._equations, self._at = equations, at
        self._most, self._spacing, self._diameter = particles - 1, spacing, diameter
        count = len(at[equations.space[0]])
        rng = np.random.default_rng(0)
        # States that are next to each other have the same controls.
        self._partners = rng.permuted(np.arange(count).reshape(-1, EACH), axis=1).ravel()
        direction = rng.standard_normal((len(equations.space), count))
        self.direction = dict(
            zip(equations.space, direction / np.linalg.norm(direction, axis=0), strict=True)
        )
        self._shares = rng.uniform(_NEAREST ** len(direction), 1, count) ** (1 / len(direction))

    def pair(self, own: State, others: State | None = None) -> State:
        """The values of both particles. The partners' are from `others`, if only `own` has
        moved."""
        others = own if others is None else others
        values = {of_particle(name, "i"): each for name, each in own.items()}
        return own | values | {of_particle(n, "j"): a[self._partners] for n, a in others.items()}

    def separation(self, r: np.ndarray) -> State:
        return {DISTANCE: r} | {apart(x): r * along for x, along in self.direction.items()}

    def distance(self, within: np.ndarray) -> np.ndarray:
        return np.clip(self._diameter, self._shares * within, within)

    def count(self, within: np.ndarray) -> np.ndarray:
        """Of the neighbours within this range."""
        expected = ball_volume(within / self._spacing, len(self.direction))
        return np.clip(expected, 1, max(self._most, 1))

    def gathered(self, moved: State | None = None) -> State:
        """All that the states gather, after they have been `moved` away from their partners."""
        at = self._at
        own, others = at | (moved or {}), at | (self.gathered() if moved else {})
        for name, (kind, term, within) in self._equations.gathered.items():
            pair = self.pair(own, others if moved else None)
            if kind in ("sum", "cluster"):
                reach = evaluate(within, pair) + 0 * self._shares
                r = self.distance(reach)
                d = {apart(x): r * along - (own[x] - at[x]) for x, along in self.direction.items()}
                pair |= d | {DISTANCE: np.linalg.norm([*d.values()], axis=0)}
                own[name] = self.count(reach) * evaluate(term, pair)
            else:
                own[name] = evaluate(term, own) + 0 * self._shares
        return {name: own[name] for name in self._equations.gathered}

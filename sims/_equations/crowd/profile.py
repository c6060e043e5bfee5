"""What a pair potential means for a crowd: its particles' size, their places, and the step."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sims._equations.inspect.checks import find_jump
from sims._expressions import Tree, evaluate, number, rewritten

_PER_DECADE = 200  # distances that are looked at


def with_real_powers(potential: Tree) -> Tree:
    """In (1 − r/σ)^2.5 the base may round to below 0 at the cutoff."""

    def clipped(node: Tree) -> Tree | None:
        is_whole = node[0] == "^" and node[2][0] == "number" and node[2][1] % 1 == 0
        if node[0] not in ("^", "sqrt") or is_whole or node[1][0] not in ("+", "-"):
            return None
        return node[0], ("max", number(0), rewritten(node[1], clipped)), *node[2:]

    return rewritten(potential, clipped)


class Profile:
    """A pair potential from its cutoff inwards. The first axis is r, and the rest are settings."""

    def __init__(self, pair: dict[str, Tree], at: Mapping[str, Any], decades: int) -> None:
        self._potential, self._at = pair["potential"], at
        with np.errstate(all="ignore"):
            shape = np.shape(evaluate(pair["potential"], {**at, "r": 1.0}))
            self.cutoff = evaluate(pair["cutoff"], at) + np.zeros(shape)
            shares = np.geomspace(1 - 1e-9, 10.0**-decades, _PER_DECADE * decades)
            self.r = np.multiply.outer(shares, self.cutoff)
            self.energy = evaluate(pair["potential"], {**at, "r": self.r}) + 0 * self.r
            spacing = np.gradient(self.r, axis=0)
            self.force = -np.gradient(self.energy, axis=0) / spacing
            self.curvature = np.abs(np.gradient(self.force, axis=0) / spacing)
            self.above_well = self.energy - np.minimum.accumulate(self.energy)

    def first(self, where: np.ndarray, of: np.ndarray) -> np.ndarray:
        """`of` at the largest r where something holds, or else at the smallest r."""
        index = np.where(where.any(axis=0), where.argmax(axis=0), len(where) - 1)
        return np.take_along_axis(of, np.asarray(index)[None], axis=0)[0]

    def diameter(self, temperature: float, room: float) -> np.ndarray:
        """Where the repulsion reaches the temperature. Softer particles get half their range, and
        a long tail does not count beyond the `room` that a trap leaves a lone particle."""
        hard = self.above_well > temperature
        reach = np.where(hard.any(axis=0), self.first(hard, self.r), self.cutoff / 2)
        beats_trap = self.force * self.r > temperature * (self.r / room) ** 2
        return np.minimum(reach, np.maximum(self.first(beats_trap, 2 * self.r), room))

    def stiffness(self, force: np.ndarray) -> np.ndarray:
        """The largest curvature that a pair meets when it is pressed with this force."""
        return self.first(self.force >= force, np.maximum.accumulate(self.curvature))

    def core(self, reach: float) -> np.ndarray:
        """Inside it a step would fling a pair apart. `reach` is a step's length per force."""
        return self.first(self.force * reach > 0.2 * self.r, self.r)

    @property
    def force_jumps(self) -> bool:
        """At the cutoff. One that rises from 0 has doubled by the second sample."""
        return bool((np.abs(self.force[0]) > 0.6 * np.abs(self.force[1])).any())

    def require_sense(self) -> None:
        if not (np.isfinite(self.cutoff) & (self.cutoff > 0)).all():
            raise ValueError("model.pair.cutoff: is not above 0; give a distance")
        if np.isnan(self.energy).any():
            fix = "define it for every r up to the cutoff"
            raise ValueError(f"model.pair.potential: is not a number for some r; {fix}")
        if (self.force[-1] < 5 * np.minimum(self.force[-_PER_DECADE], 0)).any(
            where=self.force[-1] * self.r[-1] < -1e-3 * np.ptp(self.energy, axis=0)
        ):
            fix = "add a repulsive core"
            raise ValueError(f"model.pair.potential: attracts without limit at small r; {fix}")

    def require_continuity(self, temperature: float) -> None:
        """The derivative of a step is an infinite force, which no time step feels."""
        tree = "+", self._potential, ("*", number(0), ("name", "r"))
        if (k := find_jump(tree, {**self._at, "r": self.r}, temperature)) is not None:
            fix = "make it continuous, for example with tanh in place of a step"
            raise ValueError(f"model.pair.potential: jumps near r = {self.r[k].flat[0]:.3g}; {fix}")

    def require_room(self, spacing: float, temperature: float) -> None:
        """Soft particles may overlap as much as they like."""
        pressed = self.first(self.r <= spacing, self.above_well)
        hard = self.above_well[-1] > 100 * pressed
        deep = spacing < 0.8 * self.first(self.above_well > 0, self.r)
        if (hard & deep & (pressed > 10 * temperature)).any():
            problem = f"do not fit in the box, where they would be {spacing:.2g} apart"
            raise ValueError(f"model.particles: {problem}; use fewer, or a larger box")


def rows_of(sides: np.ndarray, sites: int) -> tuple[int, int, float]:
    """The columns, rows and spacing of the widest staggered lattice of so many sites."""
    rows = np.arange(2, 2 * sites + 1, 2)  # even, so that the stagger is periodic
    columns = -(-sites // rows)
    across, up = sides[0] / columns, sides[1] / rows
    spacing = np.minimum(np.minimum(across, 2 * up), np.hypot(across / 2, up))
    best = spacing.argmax()
    return int(columns[best]), int(rows[best]), float(spacing[best])


class Lattice:
    """Sites at least a diameter apart, with the weight that a lone particle has near each."""

    def __init__(self, lone: np.ndarray, particles: int, diameter: float, box: Any) -> None:
        from scipy.spatial import KDTree

        margin = 0.6 * diameter * math.sqrt(particles) + diameter
        corner = np.zeros(2) if box else lone.min(axis=0) - margin
        sides = np.array(box) if box else np.ptp(lone, axis=0) + 2 * margin
        most = min(int(sides.prod() / diameter**2), 30 * particles + 1000)
        columns, rows, spacing = rows_of(sides, max(most, particles))
        while spacing < diameter and most > particles:
            most = max(int(0.97 * most), particles)
            columns, rows, spacing = rows_of(sides, most)
        row, column = np.divmod(np.arange(rows * columns), columns)
        shares = np.column_stack([(column + row % 2 / 2) / columns, row / rows])
        self.sites = corner + sides * shares
        nearest, farther = KDTree(lone).query(self.sites, [1, 16])[0].T / spacing
        self._log_weights = -2 * np.log(farther + 0.1) - nearest**2
        self._particles = particles

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, particles, 2): sites drawn by weight, none twice, and in any order."""
        luck = self._log_weights + rng.gumbel(size=(count, len(self.sites)))
        chosen = np.argpartition(-luck, self._particles - 1, axis=1)[:, : self._particles]
        return self.sites[rng.permuted(chosen, axis=1)]

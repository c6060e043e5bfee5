"""A pair potential along r: the size that it gives the particles, and how stiff it gets."""

import math
from collections.abc import Callable

import numpy as np

from sims._equations.crowd.neighbourhood import ball_volume
from sims._equations.inspect.checks import find_jump
from sims._equations.language.spec import DISTANCE
from sims._equations.language.tables import Table
from sims._expressions import Tree, evaluate, number, rewritten
from sims._model import State

_PER_DECADE = 200  # distances that are looked at
_INNERMOST = 1e-3  # of them, in units of the cutoff or of the spacing
_HIGHEST = 1e100  # energy; above it, terms of opposite sign may overflow
_RARE = 5  # the energy of a hard collision, in units of the temperature
_HARD = 100  # times the energy at half a diameter, that a hard core has at the centre
# Particles do not fit if they overlap by a fifth, with so many T, on a wall as steep as this power.
_SQUEEZED, _CRUSHED, _STEEP = 0.8, 100, 9


def with_real_powers(potential: Tree) -> Tree:
    """In (1 − r/σ)^2.5 the base may round to below 0 at the cutoff."""

    def clipped(node: Tree) -> Tree | None:
        is_whole = node[0] == "^" and node[2][0] == "number" and node[2][1] % 1 == 0
        if node[0] not in ("^", "sqrt") or is_whole or node[1][0] not in ("+", "-"):
            return None
        return node[0], ("max", number(0), rewritten(node[1], clipped)), *node[2:]

    return rewritten(potential, clipped)


class Profile:
    """From the cutoff inwards. The first axis is r, and the second is pairs of particles, with
    their controls, species and orientations."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        pair: dict[str, Tree],
        at: State,
        separation: Callable[[np.ndarray], State],
        spacing: float,
    ) -> None:
        self._potential = "+", pair["potential"], ("*", number(0), ("name", DISTANCE))
        self.cutoff = evaluate(pair["cutoff"], at) + np.zeros(len(next(iter(at.values()))))
        innermost = _INNERMOST * min(spacing / self.cutoff.max(), 1)
        points = math.ceil(-_PER_DECADE * math.log10(innermost))
        self.r = np.outer(np.geomspace(1 - 1e-9, innermost, points), self.cutoff)
        self._at = at | separation(self.r)
        energy = evaluate(self._potential, self._at)
        self.energy = np.where(np.logical_or.accumulate(energy > _HIGHEST), _HIGHEST, energy)
        steps = np.gradient(self.r, axis=0)
        self.force = -np.gradient(self.energy, axis=0) / steps
        self.curvature = np.abs(np.gradient(self.force, axis=0) / steps)
        self.repulsion = self.energy - np.minimum.accumulate(self.energy)

    def first(self, where: np.ndarray, of: np.ndarray) -> np.ndarray:
        """`of` at the largest r where something holds, or else at the smallest r."""
        index = np.where(where.any(axis=0), where.argmax(axis=0), len(where) - 1)
        return np.take_along_axis(of, index[None], axis=0)[0]

    @np.errstate(all="ignore")
    def diameter(self, temperature: np.ndarray, room: float) -> np.ndarray:
        """∫ (1 − exp(−u/T)) dr over the repulsion u (Barker and Henderson, 1967). A long tail does
        not count where a trap is stronger, which leaves a lone particle this `room`."""
        excluded = np.where(self.repulsion > 0, -np.expm1(-self.repulsion / temperature), 0)
        reach = -np.trapezoid(excluded, self.r, axis=0)
        beats_trap = self.force * self.r > temperature * (self.r / room) ** 2
        return np.minimum(reach, np.maximum(self.first(beats_trap, 2 * self.r), room))

    @np.errstate(all="ignore")
    def excluded_volume(self, temperature: np.ndarray, dimensions: int) -> np.ndarray:
        """∫ (1 − exp(−V/T)) over space, which is twice the second virial coefficient. An attraction
        lowers it."""
        energy = self.energy - self.energy[0]
        mayer = np.where(energy == 0, 0, np.minimum(np.expm1(-energy / temperature), _HIGHEST))
        return np.asarray(np.trapezoid(mayer, ball_volume(self.r, dimensions), axis=0))

    @np.errstate(all="ignore")
    def require_within(
        self, table: Table, argument: Tree, temperature: np.ndarray, dimensions: int
    ) -> None:
        """For a table in the pair potential, over the distances that pairs reach."""
        heights = self.energy - self.energy.min(axis=0)
        weights = np.nan_to_num(self.r**dimensions * np.exp(-heights / temperature))
        table.require_within(argument, self._at, weights)

    def is_hard(self, diameter: np.ndarray) -> np.ndarray:
        return self.repulsion[-1] > _HARD * self.first(self.r < diameter / 2, self.repulsion)

    def stiffness(
        self, push: np.ndarray, temperature: np.ndarray, spacing: float, dimensions: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The largest curvature that neighbours meet when a force pushes them together: at rest,
        and in a hard collision. Their distance has the weight rᵈ exp(−(V + push r) / T)."""
        free_energy = self.energy + push * self.r - dimensions * temperature * np.log(self.r)
        free_energy = np.where(self.r <= np.maximum(spacing, self.r[-2]), free_energy, np.inf)
        with np.errstate(invalid="ignore"):
            climbed = free_energy - free_energy.min(axis=0)
        inside = np.arange(len(self.r))[:, None] >= free_energy.argmin(axis=0)
        met = np.maximum.accumulate(self.curvature)
        return self.first(inside, met), self.first(inside & (climbed >= _RARE * temperature), met)

    @property
    def force_jumps(self) -> bool:
        """At the cutoff. One that rises from 0 has doubled by the second sample."""
        return bool((np.abs(self.force[0]) > 0.6 * np.abs(self.force[1])).any())

    def require_sense(self, temperature: np.ndarray) -> None:
        key = "model.pair.potential"
        if np.isnan(self.energy).any():
            raise ValueError(f"{key}: is not a number for some r; define it up to the cutoff")
        matters = self.force[-1] * self.r[-1] < -1e-3 * np.ptp(self.energy, axis=0)
        if (self.force[-1] < 5 * np.minimum(self.force[-_PER_DECADE], 0)).any(where=matters):
            raise ValueError(f"{key}: attracts without limit at small r; add a repulsive core")
        # The derivative of a step is an infinite force, which no time step feels.
        unit = np.where(temperature > 0, temperature, np.abs(self.energy[_PER_DECADE // 4]))
        if (k := find_jump(self._potential, self._at, unit)) is not None:
            fix = "make it continuous, for example with tanh in place of a step"
            raise ValueError(f"{key}: jumps near r = {self.r[k, 0]:.3g}; {fix}")

    def is_crushed(self, spacing: float, temperature: np.ndarray) -> np.ndarray:
        """Whether particles would be at this distance. Soft ones may overlap as they like."""
        reached = self.r <= spacing
        energy = self.first(reached, self.repulsion)
        overlaps = spacing < _SQUEEZED * self.first(self.repulsion > 0, self.r)
        is_steep = self.first(reached, self.force * self.r) > _STEEP * energy
        return overlaps & is_steep & (energy > _CRUSHED * temperature)

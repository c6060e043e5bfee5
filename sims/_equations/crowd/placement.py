"""How a crowd starts: each particle is drawn as if it were alone, and then they are put apart."""

from dataclasses import replace

import numpy as np

from sims._equations.crowd.frames import read_start
from sims._equations.crowd.lattice import Lattice
from sims._equations.crowd.neighbourhood import ball_volume
from sims._equations.inspect.start import Values, start_of
from sims._equations.language.spec import SPECIES, Equations, plain_names
from sims._equations.symbolic.system import System
from sims._expressions import Tree, evaluate, number
from sims._model import State

_SAMPLES = 4096  # particles that tell what the start is like
_FINEST = 1e-3  # lattice, in units of the mean distance between neighbours
_OVERLAP = 0.8  # of a diameter


class Placement:
    def __init__(
        self,
        equations: Equations,
        system: System,
        values: Values,
        starts: dict[str, Tree],
        counts: list[int],
        file: str | None,
    ) -> None:
        """`counts` are those of the species."""
        self._axes, self._box = equations.space, equations.box
        self._species = np.repeat(np.arange(len(counts), dtype=float), counts)
        self.sides = np.array([evaluate(self._box.get(x, number(0)), values) for x in self._axes])
        self._filed = (
            read_start(file, equations, system.variables, counts, self.sides) if file else {}
        )
        starts = starts | dict.fromkeys(self._filed.keys() & {*self._axes}, number(0))
        self.is_given = bool(starts.keys() & {*self._axes})
        unfelt = self._box.keys() - plain_names(*equations.trees)
        self._is_uniform = unfelt == {*self._axes} and not self.is_given
        starts = {x: ("uniform", number(0), self._box[x]) for x in sorted(unfelt)} | starts
        # To a lone particle, a side of the box is a ring.
        rings = {x: equations.coordinates[x] | {"period": side} for x, side in self._box.items()}
        alone = replace(equations, coordinates=equations.coordinates | rings)
        values = values | dict.fromkeys(equations.gathered, 0.0)
        self._draws = [
            start_of(alone, system, values | {SPECIES: float(k)}, starts, 0, False).draw
            for k in range(len(counts))
        ]
        self._counts = counts
        self._lattice: Lattice | None = None

    def _lone(self, crowds: int, rng: np.random.Generator) -> State:
        """As arrays (crowds, particles)."""
        drawn = [draw(crowds * n, rng) for draw, n in zip(self._draws, self._counts, strict=True)]
        state = {n: np.hstack([each[n].reshape(crowds, -1) for each in drawn]) for n in drawn[0]}
        known = self._filed | {SPECIES: self._species}
        return state | {name: np.tile(array, (crowds, 1)) for name, array in known.items()}

    def _many_lone(self) -> State:
        return self._lone(-(-_SAMPLES // len(self._species)), np.random.default_rng(0))

    def room(self) -> np.ndarray:
        """The extent of lone particles along each axis: twice their spread, or the box's side."""
        lone = self._many_lone()
        return np.where(self.sides, self.sides, [2 * lone[x].std() for x in self._axes])

    def lay_out(self, diameter: float, spacing: float, excluded: float) -> None:
        """Chooses the lattice. In an empty box each site has the volume that a particle excludes,
        if it is that large. This makes the density as even as a dilute fluid's."""
        particles, diameter = len(self._species), max(diameter, _FINEST * spacing)
        lattice = Lattice.with_spacing(diameter, self.sides)
        if self._is_uniform:
            excluded = min(excluded, ball_volume(diameter, len(self.sides)))
            sites = (
                min(self.sides.prod() / excluded, lattice.size) if excluded > 0 else lattice.size
            )
            lattice = Lattice.widest(max(min(int(sites), 100 * particles), particles), self.sides)
        elif lattice.size < particles:
            lattice = Lattice.widest(particles, self.sides)
        self._lattice = lattice

    def overlaps(self, diameter: float) -> bool:
        """Whether lone draws bring particles much closer than this."""
        from scipy.spatial import KDTree

        lone = self._many_lone()
        points = np.stack([lone[x] for x in self._axes], axis=-1)
        points = np.where(self.sides, points % np.where(self.sides, self.sides, 1), points)
        sides = np.where(self.sides, np.nextafter(self.sides, np.inf), 0)
        nearest = [KDTree(each, boxsize=sides).query(each, [2])[0].min() for each in points[:64]]
        return bool(min(nearest) < _OVERLAP * diameter)

    def apart(self, state: State, rng: np.random.Generator) -> State:
        """Its positions, each moved to a site of its own."""
        if not self._lattice:
            return {x: state[x] for x in self._axes}
        points = np.stack([state[x] for x in self._axes], axis=-1)
        if self._is_uniform:
            points = self._lattice.anywhere(len(points), len(self._species), rng)
        else:
            points = self._lattice.near(points, rng)
        return dict(zip(self._axes, np.moveaxis(points, -1, 0), strict=True))

    def draw(self, crowds: int, rng: np.random.Generator) -> State:
        state = self._lone(crowds, rng)
        return state | self.apart(state, rng)

    def sample(self, count: int, rng: np.random.Generator) -> State:
        """So many particles of such crowds, with the species in turn."""
        state = self.draw(-(-count // len(self._species)), rng)
        species = np.arange(count) % len(self._counts)
        first = np.cumsum([0, *self._counts])[species]
        chosen = first + rng.integers(np.take(self._counts, species))
        crowds = rng.integers(len(state[SPECIES]), size=count)
        return {name: array[crowds, chosen] for name, array in state.items()}

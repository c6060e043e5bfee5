"""Sites on which particles start without overlaps.

A site is a vector of whole numbers with an even sum, times a cell. That makes a chain, a triangular
lattice or a face-centred cubic one (the lattices Dₙ of Conway and Sloane, 1999, chapter 4).
"""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from sims._equations.crowd.neighbourhood import ball_volume
from sims._kernels import kernel

_CELLS = {1: [0.5], 2: [0.5, 0.75**0.5], 3: [0.5**0.5] * 3}  # for a distance of 1 between sites
_FILLED = 0.9  # the share of the sites that a pressed cloud takes
_JITTER = 0.005  # of a cell, so that nothing starts in an unstable symmetry


@kernel
def _free_sites(wanted: np.ndarray, counts: np.ndarray, seed: int) -> np.ndarray:
    """Each particle walks at random from the site that it wants until it finds a free one."""
    np.random.seed(seed)
    sites = wanted.copy()
    for crowd in sites:
        taken: set[int] = set()
        for site in crowd:
            while True:
                key = 0
                for axis in range(len(site)):
                    if counts[axis]:
                        site[axis] %= counts[axis]
                    key = key * 2_000_003 + site[axis]
                if key not in taken:
                    break
                for _ in range(2):  # two moves keep the sum even
                    move = int(np.random.random() * 2 * len(site))
                    site[move // 2] += 2 * (move % 2) - 1
            taken.add(key)
    return sites


def _nearest_distance(cells: np.ndarray) -> np.ndarray:
    """Between sites, for cells (…, axes). Along one axis alone, a site is two cells from the
    next."""
    pairs = itertools.combinations(np.moveaxis(cells, -1, 0), 2)
    return np.min([2 * cells.min(axis=-1), *(np.hypot(a, b) for a, b in pairs)], axis=0)


class Lattice(NamedTuple):
    cell: np.ndarray
    counts: np.ndarray  # of cells along each axis, which is even; 0 along an open one

    @classmethod
    def with_spacing(cls, spacing: float, sides: np.ndarray) -> Self:
        """Or a little more, to fit the sides. Those are 0 along open axes."""
        cell = spacing * np.array(_CELLS[len(sides)])
        counts = np.where(sides, np.maximum(sides // (2 * cell), 1) * 2, 0).astype(np.int64)
        return cls(np.where(sides, sides / np.maximum(counts, 1), cell), counts)

    @classmethod
    def widest(cls, sites: int, sides: np.ndarray) -> Self:
        """Of those with at least so many sites in a box."""
        usual = (sides.prod() / (2 * sites)) ** (1 / len(sides))
        tried = [range(2, min(int(2 * side / usual), 2 * sites) + 3, 2) for side in sides[:-1]]
        others = np.array([*itertools.product(*tried)], np.int64)
        counts = np.column_stack([others, 2 * -(-sites // others.prod(axis=1))])
        best = counts[_nearest_distance(sides / counts).argmax()]
        return cls(sides / best, best)

    @property
    def spacing(self) -> float:
        return float(_nearest_distance(self.cell))

    @property
    def size(self) -> float:
        """The number of its sites."""
        return math.prod(self.counts.tolist()) // 2 if self.counts.all() else math.inf

    def _placed(
        self, sites: np.ndarray, origin: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return origin + self.cell * (sites + rng.uniform(-_JITTER, _JITTER, sites.shape))

    def anywhere(self, crowds: int, particles: int, rng: np.random.Generator) -> np.ndarray:
        """(crowds, particles, axes): random sites of a box, and each crowd's are shifted anew."""
        chosen = np.array([rng.choice(int(self.size), particles, False) for _ in range(crowds)])
        halved = *self.counts[:-1], self.counts[-1] // 2
        sites = np.stack(np.unravel_index(chosen, halved), axis=-1)
        sites[..., -1] = 2 * sites[..., -1] + sites[..., :-1].sum(axis=-1) % 2
        return self._placed(sites, 2 * self.cell * rng.random((crowds, 1, len(self.cell))), rng)

    def _spread_out(self, points: np.ndarray) -> np.ndarray:
        """Along the open axes and from each crowd's middle, until there are sites for all."""
        is_open = self.counts == 0
        if not is_open.any():
            return points
        offsets = (points - points.mean(axis=1, keepdims=True)) * is_open
        radii = np.linalg.norm(offsets, axis=-1)
        ranks = radii.argsort(axis=1).argsort(axis=1) + 0.5
        cross_section = np.prod(self.counts * self.cell, where=~is_open)
        volumes = ranks * 2 * self.cell.prod() / _FILLED / cross_section
        needed = (volumes / ball_volume(1, is_open.sum())) ** (1 / is_open.sum())
        growth = np.maximum(needed - radii, 0) / np.where(radii > 0, radii, 1)
        return points + offsets * growth[..., None]

    def near(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sites as close as may be to these points (crowds, particles, axes)."""
        points = self._spread_out(points + _JITTER * self.cell * rng.standard_normal(points.shape))
        origin = points[:, :1] + 2 * self.cell * rng.random(points[:, :1].shape)
        exact = (points - origin) / self.cell
        wanted = np.rint(exact).astype(np.int64)
        odd = wanted[..., 1:].sum(axis=-1) % 2
        wanted[..., 0] = 2 * np.rint((exact[..., 0] - odd) / 2) + odd
        return self._placed(_free_sites(wanted, self.counts, rng.integers(2**31)), origin, rng)

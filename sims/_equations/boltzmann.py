"""Draws from Boltzmann's weights in up to three dimensions, in any units, across any barrier."""

from collections.abc import Callable

import numpy as np

Energy = Callable[[list[np.ndarray]], np.ndarray]  # in units of the temperature
MOST_DIMENSIONS = 3
_UNLIKELY, _FINE = 30, 0.02  # energies: above the least, and across a cell
_MOST_EDGES, _CELLS = 200_000, 400_000


class UnconfinedError(Exception):
    """Along the axis that is its argument."""


def _finite(energy: Energy, point: list[np.ndarray]) -> np.ndarray:
    """Where the energy is undefined, nothing may be."""
    values = energy(point) + np.zeros(np.broadcast_shapes(*map(np.shape, point)))
    return np.nan_to_num(values, nan=1e300, posinf=1e300, neginf=-1e300)


def _line(energy: Energy, through: np.ndarray, axis: int) -> tuple[np.ndarray, float]:
    """Edges of fine cells that cover all that is likely along one axis, and the lowest point."""

    def along(x: np.ndarray) -> np.ndarray:
        return _finite(energy, [*through[:axis], x, *through[axis + 1 :]])

    far = np.geomspace(1e-20, 1e20, 1601)
    x = np.concatenate([-far[::-1], [0], far])
    for _ in range(100):
        middles = (x[1:] + x[:-1]) / 2
        u, inside = along(x), along(middles)
        likely = np.minimum(np.minimum(u[1:], u[:-1]), inside) - u.min() < _UNLIKELY
        if likely[0] or likely[-1] or len(x) > _MOST_EDGES:
            raise UnconfinedError(axis)
        dips = np.pad((u[1:-1] < u[:-2]) & (u[1:-1] <= u[2:]), 1)  # a narrow well may hide there
        coarse = np.maximum(np.abs(inside - u[1:]), np.abs(inside - u[:-1])) > _FINE
        split = (likely | dips[1:] | dips[:-1]) & coarse & (np.diff(x) > 1e-14 * np.abs(middles))
        if not split.any():
            break
        x = np.union1d(x, middles[split])
    kept = np.flatnonzero(likely)
    edges = np.union1d(x[kept], x[kept + 1]) if not split.any() else x
    return edges, float(x[u.argmin()])


def _box(energy: Energy, dimensions: int) -> list[np.ndarray]:
    """Even edges along each axis, out to where nothing is likely."""
    ends = np.tile([np.inf, -np.inf], (dimensions, 1))
    point = np.zeros(dimensions)
    for sweep in range(8):
        for axis in range(dimensions):
            edges, point[axis] = _line(energy, point, axis)
            if sweep > 1:
                ends[axis] = min(ends[axis, 0], edges[0]), max(ends[axis, 1], edges[-1])
    for _ in range(30):
        # A wider look first, since another well may lie beyond a high barrier.
        wide = ends + np.diff(ends) * [-1.5, 1.5]
        axes = list(np.linspace(wide[:, 0], wide[:, 1], round(_CELLS ** (1 / dimensions)), axis=1))
        u = _finite(energy, list(np.ix_(*axes)))
        likely = np.nonzero(u - u.min() < _UNLIKELY)
        for axis, k in enumerate(likely):
            ends[axis] = axes[axis].take([k.min() - 1, k.max() + 1], mode="clip")
        open_ends = (ends == wide).any(axis=1)
        if not open_ends.any():
            return [np.linspace(low, high, len(axes[0])) for low, high in ends]
    raise UnconfinedError(int(open_ends.argmax()))


class Boltzmann:
    def __init__(self, energy: Energy, dimensions: int) -> None:
        self._energy = energy
        if dimensions == 1:
            self._edges = [_line(energy, np.zeros(1), 0)[0]]
        else:
            self._edges = _box(energy, dimensions)
        self._levels = _finite(energy, list(np.ix_(*((e[1:] + e[:-1]) / 2 for e in self._edges))))
        weights = np.exp(self._levels.min() - self._levels)
        for widths in np.ix_(*map(np.diff, self._edges)):
            weights = weights * widths / widths.max()
        self._cumulative = np.cumsum(weights) / weights.sum()

    def _propose(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, each uniform in a cell, and the energies that their cells were given."""
        cells = np.searchsorted(self._cumulative[:-1], rng.random(count))
        places = zip(self._edges, np.unravel_index(cells, self._levels.shape), strict=True)
        points = [edges[k] + (edges[k + 1] - edges[k]) * rng.random(count) for edges, k in places]
        return np.array(points), self._levels.ravel()[cells]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(dimensions, count). Where cells are coarse, Metropolis's rule mends their error."""
        points, levels = self._propose(count, rng)
        for _ in range(0 if len(points) == 1 else 6):
            others, other_levels = self._propose(count, rng)
            excess = _finite(self._energy, list(others)) - other_levels
            excess -= _finite(self._energy, list(points)) - levels
            taken = excess < rng.exponential(size=count)
            points, levels = np.where(taken, others, points), np.where(taken, other_levels, levels)
        return points

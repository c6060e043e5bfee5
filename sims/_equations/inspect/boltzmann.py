"""Draws from Boltzmann's weights in up to three dimensions, in any units, across any barrier.

Space is cut into cells that are halved where the energy is low. A cell is drawn by its weight, and
in more than one dimension Metropolis's rule then mends what the cells are too coarse for.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Energy = Callable[[list[np.ndarray]], np.ndarray]  # in units of the temperature
MOST_DIMENSIONS = 3
_UNLIKELY, _FINE = 30, 0.02  # energies: above the least, and across a cell of a line
_RESOLVED = 4  # the mean range of the energy among the parts of a cell, at most
_MOST_EDGES, _MOST_CELLS = 200_000, 16_384  # that are halved at once
_FAR = 1e4  # times the first well's width: so far away another is looked for
_NOWHERE = 1e200  # the energy where it is undefined


class UnconfinedError(Exception):
    """Along the axis that is its argument."""


def _finite(energy: Energy, point: list[np.ndarray]) -> np.ndarray:
    """Where the energy is undefined, nothing may be."""
    values = energy(point) + np.zeros(np.broadcast_shapes(*map(np.shape, point)))
    return np.nan_to_num(values, nan=_NOWHERE, posinf=_NOWHERE, neginf=-_NOWHERE)


def _line(energy: Energy, through: np.ndarray, axis: int) -> tuple[np.ndarray, float]:
    """Edges of fine cells that cover all that is likely along one axis, and the lowest point."""

    def along(x: np.ndarray) -> np.ndarray:
        return _finite(energy, [*through[:axis], x, *through[axis + 1 :]])

    far = np.geomspace(1e-20, 1e20, 1601)
    x = np.concatenate([-far[::-1], [0], far])
    for attempt in range(100):
        middles = (x[1:] + x[:-1]) / 2
        u = along(x)
        inside = along(middles)
        lowest = float(x[u.argmin()])
        likely = np.minimum(np.minimum(u[1:], u[:-1]), inside) - u.min() < _UNLIKELY
        if likely[0] or likely[-1] or len(x) > _MOST_EDGES:
            raise UnconfinedError(axis)
        dips = np.pad((u[1:-1] < u[:-2]) & (u[1:-1] <= u[2:]), 1)  # a narrow well may hide there
        coarse = np.maximum(np.abs(inside - u[1:]), np.abs(inside - u[:-1])) > _FINE
        divisible = np.diff(x) > np.maximum(1e-14 * np.abs(middles), far[0] / 1e3)
        split = (likely | dips[1:] | dips[:-1]) & coarse & divisible
        if attempt == 1:  # a narrow well may also hide on a gentle slope
            low, high = x[:-1][likely][0], x[1:][likely][-1]
            x = np.union1d(x, np.linspace(2 * low - high, 2 * high - low, 20_000))
        elif attempt and not split.any():
            break
        x = np.union1d(x, middles[split])
    kept = np.flatnonzero(likely)
    edges = np.union1d(x[kept], x[kept + 1]) if not split.any() else x
    return edges, lowest


def _first_well(energy: Energy, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """A low point, and the width of what is likely along each axis through it."""
    point = np.zeros(dimensions)
    widths = np.zeros(dimensions)
    if _finite(energy, list(point)) >= _NOWHERE:
        diagonal = np.outer([-1, 1], np.geomspace(1e-20, 1e20, 401)).ravel()
        point += diagonal[_finite(energy, [diagonal] * dimensions).argmin()]
    for axis in [*range(dimensions)] * 2:
        edges, point[axis] = _line(energy, point, axis)
        widths[axis] = edges[-1] - edges[0]
    return point, widths


class _Cells(NamedTuple):
    centres: np.ndarray  # (dimensions, cells, parts)
    sides: np.ndarray  # (dimensions, dimensions): a part's edges, as columns
    energies: np.ndarray  # (cells, parts)

    @property
    def likely(self) -> np.ndarray:
        return np.asarray(self.energies - self.energies.min() < _UNLIKELY)

    @property
    def resolved(self) -> bool:
        weights = np.exp(self.energies.min() - self.energies).sum(axis=1)
        ranges = np.minimum(np.ptp(self.energies, axis=1), _UNLIKELY)
        return bool(np.average(ranges, weights=weights) < _RESOLVED)


def _in_a_valley(energy: Energy, points: np.ndarray, sides: np.ndarray, least: float) -> bool:
    """Whether any of these lies in one that is narrower than a cell, whose floor may be low."""
    here = _finite(energy, list(points)) - least
    for side in sides.T[..., None]:
        banks = np.minimum(*(_finite(energy, list(points + way * side)) for way in (-2, 2))) - least
        if (banks > 2 * here).any():
            return True
    return False


def _lowest_cells(energy: Energy, centre: np.ndarray, sides: np.ndarray) -> _Cells:
    """Halve a box and keep its lowest cells, for as long as they hold all that may be likely."""
    corners = np.array([*itertools.product((-0.5, 0.5), repeat=len(centre))]).T
    points = centre[:, None]
    for _ in range(48):
        sides = sides / 2
        parts = points[:, :, None] + (sides @ corners)[:, None]
        cells = _Cells(parts, sides, _finite(energy, list(parts)))
        points = parts.reshape(len(centre), -1)
        energies = cells.energies.ravel()
        if len(energies) <= _MOST_CELLS:
            continue
        if cells.likely.sum() > _MOST_CELLS / 2 and energies.min() < _NOWHERE:
            break
        # A cell whose centre lies in a steep wall may still reach into what is likely.
        at_corners = _finite(energy, list(points[:, :, None] + (sides @ corners)[:, None]))
        energies = np.minimum(energies, at_corners.min(axis=1))
        if (undefined := energies >= _NOWHERE).any():  # of those, the nearest are kept
            distances = np.abs(np.linalg.solve(sides, points - centre[:, None])).max(axis=0)
            energies = np.where(undefined, _NOWHERE * (1 + distances), energies)
        order = np.argpartition(energies, [_MOST_CELLS, min(2 * _MOST_CELLS, len(energies) - 1)])
        if _in_a_valley(
            energy, points[:, order[_MOST_CELLS : 2 * _MOST_CELLS]], sides, energies.min()
        ):
            break
        points = points[:, order[:_MOST_CELLS]]
    return cells


def _cells(energy: Energy, dimensions: int) -> _Cells:
    """A narrow valley gets a box along its own axes."""
    centre, widths = _first_well(energy, dimensions)
    sides = np.diag(2 * _FAR * widths)
    for attempt in range(5):
        cells = _lowest_cells(energy, centre, sides)
        low = cells.centres[:, cells.likely.any(axis=1)].reshape(dimensions, -1)
        reach = np.abs(np.linalg.solve(sides, low - centre[:, None])).max(axis=1)
        if cells.resolved and reach.max() < 0.45:
            return cells
        if reach.max() >= 0.45 and attempt == 4:
            raise UnconfinedError(int(reach.argmax()))
        if reach.max() >= 0.45:
            sides = sides * 100
            continue
        in_cells = np.linalg.solve(cells.sides, low - low.mean(axis=1, keepdims=True))
        axes = np.linalg.eigh(in_cells @ in_cells.T)[1]
        extents = np.abs(axes.T @ in_cells).max(axis=1) + 2
        centre = low.mean(axis=1)
        sides = cells.sides @ axes * 8 * extents
    return cells


class Line:
    """One dimension, where the cells are so fine that nothing has to be mended."""

    exact = True

    def __init__(self, energy: Energy) -> None:
        self._edges = _line(energy, np.zeros(1), 0)[0]
        widths = np.diff(self._edges)
        energies = _finite(energy, [self._edges[:-1] + widths / 2])
        weights = np.exp(energies.min() - energies) * widths / widths.max()
        self._cumulative = np.cumsum(weights) / weights.sum()

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        k = np.searchsorted(self._cumulative[:-1], rng.random(count))
        return np.array(
            [self._edges[k] + (self._edges[k + 1] - self._edges[k]) * rng.random(count)]
        )


class Space:
    """Two or three dimensions. It is not `exact` in a curved valley that is too narrow."""

    def __init__(self, energy: Energy, dimensions: int) -> None:
        cells = _cells(energy, dimensions)
        self._energy = energy
        self._sides = cells.sides
        self._least = cells.energies.min()
        self._centres = cells.centres.reshape(dimensions, -1)
        weights = np.exp(self._least - cells.energies)
        # A part is also drawn for its neighbours' sake, since its centre may miss what it holds.
        self._weights = (0.8 * weights + 0.2 * weights.mean(axis=1, keepdims=True)).ravel()
        self._cumulative = np.cumsum(self._weights) / self._weights.sum()
        # The chain forgets at the rate mean / largest of these ratios (Liu, 1996).
        ratios = self._propose(20_000, np.random.default_rng(0))[1]
        needed = 5 * np.quantile(ratios, 0.999) / ratios.mean()
        self.exact = cells.resolved and needed < 100
        self._steps = int(min(needed, 100))

    def _propose(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the ratios of their true weights to those with which they were drawn."""
        k = np.searchsorted(self._cumulative[:-1], rng.random(count))
        points = self._centres[:, k] + self._sides @ (rng.random((len(self._sides), count)) - 0.5)
        return points, np.exp(self._least - _finite(self._energy, list(points))) / self._weights[k]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points, ratios = self._propose(count, rng)
        for _ in range(self._steps):
            others, other_ratios = self._propose(count, rng)
            taken = other_ratios > ratios * rng.random(count)
            points = np.where(taken, others, points)
            ratios = np.where(taken, other_ratios, ratios)
        return points


Boltzmann = Line | Space

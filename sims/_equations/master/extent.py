"""The range and the number of cells that a grid needs, under any controls within the bounds."""

from typing import Any, NamedTuple

import numpy as np

from sims._equations.language.spec import TIME, Equations
from sims._equations.master.grid import Grid
from sims._model import UnsolvableError

_POINTS, _ATTEMPTS = 2000, 8  # on a trial line, and how often that may grow
_LIKELY, _REPELS = 6, 3  # energies above the least, in units of the temperature
_FEWEST_CELLS, _MOST_FOR_SLOPES = 128, 512
_SCANNED, _SCANNED_SETTINGS = 2**16, 6  # points and settings, for narrow features
_HIDDEN = 0.3  # the least energy that matters, in units of the temperature
_REACHED = 70  # and the highest
_CELLS_IN_A_WELL = 4  # for each standard deviation


class Extent(NamedTuple):
    low: float
    high: float
    cells: int


class _Line(NamedTuple):
    """Arrays are (settings × signs of the flips, points). The first rows are the start's."""

    x: np.ndarray
    energy: np.ndarray  # −ln of the steady density, 0 at its peak; infinite where undefined
    drift: np.ndarray
    resistance: np.ndarray  # the logarithm of that to a current
    diffusion: float  # the largest
    starting_rows: int


@np.errstate(all="ignore")
def _line(
    equations: Equations, at: dict[str, Any], low: float, high: float, points: int = _POINTS
) -> _Line:
    grid = Grid(equations, low, high, points)
    signs = grid.size // points
    order = np.argsort(grid.centres)

    def rows(table: np.ndarray) -> np.ndarray:
        return table.reshape(-1, points, signs).swapaxes(1, 2).reshape(-1, points)[:, order]

    potential = grid.table(equations.potential, at)
    rise, _, mobility = map(rows, grid.faces(at, potential))
    temperature = rows(grid.temperatures(at))
    defined = np.isfinite(rise + rows(potential)) & (mobility * temperature > 0)
    rise = np.clip(np.where(defined, rise, 0), -1e3, 1e3)
    energy = np.where(defined, np.cumsum(rise, axis=1) - rise + np.log(temperature), np.inf)
    if not defined.any(axis=1).all():
        raise UnsolvableError("exact needs a temperature above 0")
    diffusion = np.where(defined, mobility * temperature, 0)
    energy -= energy.min(axis=1, keepdims=True)
    typical = np.quantile(diffusion[energy < _LIKELY], 0.99)
    drift, resistance = -diffusion * rise / grid.width, energy - np.log(diffusion)
    return _Line(grid.centres[order], energy, drift, resistance, typical, signs)


def _reached(line: _Line, unlikely: float, time: float) -> np.ndarray:
    """The first and the last point that is likely under some controls, and near enough."""
    likely = np.flatnonzero((line.energy < unlikely).any(axis=0))
    start = np.flatnonzero((line.energy[: line.starting_rows] < unlikely).any(axis=0))
    if np.isinf(time):
        return likely[[0, -1]]
    spread = np.sqrt(4 * unlikely * line.diffusion * time)
    leftwards = max(-line.drift[:, : start[0] + 1].min(), 0) * time + spread
    rightwards = max(line.drift[:, start[-1] :].max(), 0) * time + spread
    near = (line.x >= line.x[start[0]] - leftwards) & (line.x <= line.x[start[-1]] + rightwards)
    return likely[near[likely]][[0, -1]]


def _cells(line: _Line, first: int, last: int) -> int:
    """Enough for the narrowest well, and for a typical rise of 1 in a cell.

    The few points at a wall or a step do not count."""
    energy, points = line.energy[:, first : last + 1], last + 1 - first
    with np.errstate(invalid="ignore"):
        curvature = np.abs(np.diff(energy, 2))
        slope = np.abs(np.diff(energy))
    needed = [_FEWEST_CELLS, min(points * np.nanmedian(slope), _MOST_FOR_SLOPES)]
    for bends, likely in zip(curvature, energy[:, 1:-1] < _LIKELY, strict=True):
        if (counted := likely & np.isfinite(bends)).any():
            needed.append(_CELLS_IN_A_WELL * points * np.quantile(bends[counted], 0.8) ** 0.5)
    return int(max(needed))


def _require_repelling_walls(line: _Line, first: int, last: int) -> None:
    if not np.isfinite(line.energy[:, first : last + 1]).all():
        raise UnsolvableError("exact needs walls that do not move, and none within the range")
    for inside, beyond in ((first, first - 1), (last, last + 1)):
        at_wall = np.isinf(line.energy[:, beyond])
        if (line.energy[at_wall, inside] < _REPELS).any():
            raise UnsolvableError("exact needs equations that end only where a wall repels")


def extent_of_ring(equations: Equations, at: dict[str, Any], period: float) -> Extent:
    line = _line(equations, at, 0, period)
    if not np.isfinite(line.energy).all():
        raise UnsolvableError("exact needs equations that are defined all around the ring")
    everywhere = line._replace(energy=line.energy - line.energy.max())  # a current passes all of it
    return Extent(0, period, _cells(everywhere, 0, _POINTS - 1))


def extent_of_line(
    equations: Equations, at: dict[str, Any], seen: np.ndarray, unlikely: float, time: float
) -> Extent:
    """It ends at `unlikely` energies, or where `time` is too short to get to. `at` holds settings
    of the controls, and `seen` positions that occur."""
    low = seen.min() - np.ptp(seen)
    high = seen.max() + np.ptp(seen)
    zoomed = False
    for _ in range(_ATTEMPTS):
        line = _line(equations, at, low, high)
        first, last = _reached(line, unlikely, time)
        if first < 1 or last > _POINTS - 3:
            low, high = low - (first < 1) * (high - low), high + (last > first) * (high - low)
        elif not zoomed:
            margin = 0.05 * (line.x[last] - line.x[first]) + 2 * (high - low) / _POINTS
            low, high, zoomed = line.x[first] - margin, line.x[last] + margin, True
        else:
            _require_repelling_walls(line, first, last)
            return Extent(line.x[first], line.x[last], _cells(line, first, last))
    raise UnsolvableError("exact needs a coordinate that stays in a range under all controls")


@np.errstate(all="ignore")
def hidden_feature(grid: Grid, at: dict[str, Any], fineness: int) -> float | None:
    """The place of a peak or a pit that lies between two nodes of so much finer a grid."""
    if not grid.x:
        return None
    cells = fineness * grid.shape[0]
    within = max(_SCANNED // cells, 4)
    settings = np.linspace(0, np.size(at[TIME]) - 1, _SCANNED_SETTINGS).astype(int)
    for k in {*settings, 1, 2}:
        setting = {name: each[k] if np.ndim(each) else each for name, each in at.items()}
        line = _line(grid.equations, setting, grid.low, grid.high, cells * within)
        for profile in (line.energy, line.resistance):
            by_cell = profile.reshape(len(profile), cells, within)
            nodes, inner = by_cell[:, :, 0], by_cell[:, :-1]
            lower = np.minimum(nodes[:, :-1], nodes[:, 1:])
            higher = np.maximum(nodes[:, :-1], nodes[:, 1:])
            hidden = np.maximum(inner.max(axis=2) - higher, lower - inner.min(axis=2))
            is_reached = line.energy[:, :-within:within] < _REACHED
            if (found := is_reached & np.isfinite(hidden) & (hidden > _HIDDEN)).any():
                return float(line.x[found.any(axis=0).argmax() * within])
    return None

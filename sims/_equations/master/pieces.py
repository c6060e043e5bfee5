"""A protocol on a grid, cut into pieces within which nothing changes."""

from typing import Any, NamedTuple

import numpy as np

from sims._equations.master.grid import Grid
from sims._expressions import evaluate

_MOST_ENTRIES = 1e6  # of steps × states × moves that are held at once, where a path is only walked


class Path(NamedTuple):
    """The first and the last piece have no length, and hold the ends' controls."""

    grid: Grid
    at: dict[str, Any]  # each name's value, or its values for the pieces
    lengths: np.ndarray
    steps: np.ndarray
    slices: np.ndarray  # that each piece is a part of; −1 for the one before the first jump
    moments: dict[str, int]  # the piece at whose end each snapshot is taken

    def at_pieces(self, pieces: slice) -> dict[str, Any]:
        return {name: each[pieces] if np.ndim(each) else each for name, each in self.at.items()}

    def windows(self, first: int, stop: int) -> list[slice]:
        """These pieces, so many at a time that memory does not grow with their number."""
        entries = np.cumsum(self.steps[first:stop] + 1) * self.grid.targets.size
        cuts = first + 1 + np.flatnonzero(np.diff(entries // _MOST_ENTRIES))
        ends = np.unique([first, *cuts, stop])
        return [*map(slice, ends[:-1], ends[1:])]


class Pieces(NamedTuple):
    lengths: np.ndarray
    steps: np.ndarray
    slices: np.ndarray
    times: np.ndarray  # their middles
    moments: dict[str, int]


def _rows(
    grid: Grid, at: dict[str, Any], lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, int]]:
    """Each slice is a row, and is cut where a snapshot gets a row without length. Returns each
    row's beginning, end and slice, and the row of each snapshot."""
    ends = np.append(0, np.cumsum(lengths))
    slices = np.arange(-1, len(lengths))
    slack = 1e-9 * ends[-1]
    moments: dict[str, int] = {}
    snapshots = grid.equations.snapshots
    for time, name in sorted((evaluate(time, at), name) for name, (_, time) in snapshots.items()):
        # In a replay, a snapshot follows its expression until its time has come.
        row = min(np.searchsorted(ends, time - slack), len(ends) - 1)
        row = max([row, *moments.values()])
        ends = np.insert(ends, row, [min(time, ends[row])] * 2)
        slices = np.insert(slices, row, [slices[row]] * 2)
        moments[name] = row + 1
    ends = np.append(ends, ends[-1])
    return np.append(0, ends[:-1]), ends, np.append(slices, slices[-1]), moments


def pieces_of(
    grid: Grid, at: dict[str, Any], lengths: np.ndarray, step: float, fewest: int, is_driven: bool
) -> Pieces:
    """A slice gets an even number of steps, and at least the `fewest`. If the equations hold t,
    each step is a piece."""
    begins, ends, slices, moments = _rows(grid, at, lengths)
    length = ends - begins
    steps = 2 * np.ceil(length / step / 2 - 1e-6).astype(np.int64)
    steps = np.where(length > 0, np.maximum(steps, fewest), 0)
    parts = np.maximum(steps, 1) if is_driven else np.ones_like(steps)
    firsts = np.cumsum(parts) - parts
    row = np.repeat(np.arange(len(parts)), parts)
    short = (length / parts)[row]
    times = begins[row] + short * (np.arange(len(row)) - firsts[row] + 0.5)
    moments = {name: int(firsts[each]) for name, each in moments.items()}
    return Pieces(short, (steps // parts)[row], slices[row], times, moments)

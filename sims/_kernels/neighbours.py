"""One neighbour list for all lanes.

A pair of rows is listed if it is close in any lane. That list is short only if a row lies at
about the same place in every lane, so each lane's particles are sorted along a k-d tree.
The sorting affects speed alone: the list is complete in any order.
"""

import numpy as np

from sims._kernels.compile import inline
from sims._kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    any_less,
    load,
    maximum,
    minimum,
    nearest_integer,
    store,
)

_GROUP, _DISTRICT = 8, 16  # consecutive rows that share their bounds, and such groups that do
Box = tuple[float, float] | None  # the sides of a periodic plane


@inline
def apart(dx: Lanes, dy: Lanes, box: Box) -> tuple[Lanes, Lanes]:
    """To the nearest image."""
    if box is None:
        return dx, dy
    width, height = box
    return (
        dx - width * nearest_integer(dx * (1 / width)),
        dy - height * nearest_integer(dy * (1 / height)),
    )


@inline
def _split(order: np.ndarray, key: np.ndarray, low: int, middle: int, high: int) -> None:
    """Arrange order[low:high + 1] so that the smaller keys come before `middle` (quickselect)."""
    while low < high:
        pivot, i, j = key[order[middle]], low, high
        while i <= j:
            while key[order[i]] < pivot:
                i += 1
            while pivot < key[order[j]]:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@inline
def spatial_order(position: np.ndarray) -> np.ndarray:
    """For each lane, the rows in the order of a k-d tree: shape (LANES, rows)."""
    rows = len(position)
    order = np.empty((LANES, rows), np.int64)
    for lane in range(LANES):
        for i in range(rows):
            order[lane, i] = i
        cells, axis = 1, 0
        while cells < rows:
            mine, key = order[lane], position[:, axis, lane]
            for cell in range(cells):
                low, high = rows * cell // cells, rows * (cell + 1) // cells
                _split(mine, key, low, rows * (2 * cell + 1) // (2 * cells), high - 1)
            cells, axis = 2 * cells, 1 - axis
    return order


@inline
def reorder(array: np.ndarray, order: np.ndarray) -> None:
    before = array.copy()
    for i in range(len(array)):
        for lane in range(LANES):
            for field in range(array.shape[1]):
                array[i, field, lane] = before[order[lane, i], field, lane]


@inline
def _bounds(position: np.ndarray, rows: int, margin: float) -> np.ndarray:
    """Around each run of so many rows. The fields are the middle and half the size, in x and y."""
    bounds = np.empty(((len(position) + rows - 1) // rows, 4, LANES), position.dtype)
    for run in range(len(bounds)):
        for axis in range(2):
            low = high = load(position, run * rows, axis)
            for i in range(run * rows, min((run + 1) * rows, len(position))):
                r = load(position, i, axis)
                low, high = minimum(low, r), maximum(high, r)
            store(bounds, run, axis, 0.5 * (low + high))
            store(bounds, run, 2 + axis, 0.5 * (high - low) + margin)
    return bounds


@inline
def _overlap(one: np.ndarray, a: int, other: np.ndarray, b: int, box: Box) -> bool:
    dx, dy = apart(load(one, a, 0) - load(other, b, 0), load(one, a, 1) - load(other, b, 1), box)
    gap_x = absolute(dx) - load(one, a, 2) - load(other, b, 2)
    gap_y = absolute(dy) - load(one, a, 3) - load(other, b, 3)
    return any_less(maximum(gap_x, gap_y), 0)


@inline
def list_neighbours(
    position: np.ndarray, reach: float, box: Box, starts: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """The earlier rows within `reach` of row i become neighbours[starts[i]:starts[i + 1]].

    Returns `neighbours`, or a larger array in its place.
    """
    n, groups = len(position), _bounds(position, _GROUP, reach / 2)
    districts = _bounds(position, _GROUP * _DISTRICT, reach / 2)
    candidates, count = np.empty(n, np.uint32), 0
    for a in range(len(groups)):
        if count + _GROUP * n > len(neighbours):
            larger = np.empty(2 * count + _GROUP * n, np.uint32)
            for k in range(count):
                larger[k] = neighbours[k]
            neighbours = larger
        near = 0
        for first in range(0, a, _DISTRICT):
            if not _overlap(groups, a, districts, first // _DISTRICT, box):
                continue
            for b in range(first, min(first + _DISTRICT, a)):
                if _overlap(groups, a, groups, b, box):
                    for k in range(_GROUP):
                        candidates[near + k] = b * _GROUP + k
                    near += _GROUP
        for i in range(a * _GROUP, min((a + 1) * _GROUP, n)):
            x, y = load(position, i, 0), load(position, i, 1)
            for k in range(near):
                j = candidates[k]
                dx, dy = apart(x - load(position, j, 0), y - load(position, j, 1), box)
                neighbours[np.uint32(count)] = j  # unsigned, so numba skips its test for < 0
                count += any_less(dx * dx + dy * dy, reach * reach)
            starts[i + 1], candidates[near] = count, i
            near += 1
    return neighbours

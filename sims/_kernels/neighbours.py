"""One neighbour list for all lanes.

A pair of rows is listed if it is close in any lane. That list is short only if a row lies at
about the same place in every lane, so each lane's particles are sorted along a k-d tree.
The sorting affects speed alone: the list is complete in any order.

In a box, an entry also names the periodic image in which the pair is close, so that no step has
to search for the nearest one.
"""

import numpy as np

from sims._kernels.compile import inline
from sims._kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    aligned,
    any_less,
    load,
    maximum,
    minimum,
    store,
)

_GROUP, _DISTRICT = 4, 32  # consecutive rows that share their bounds, and such groups that do
_SPARE = 2  # entries after the last pair, for a loop that reads ahead
Box = np.ndarray | None  # the shifts to its nine images; the last is its sides


def periodic(sides: tuple[float, float] | None, real: type) -> Box:
    if sides is None:
        return None
    shifts = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]) * sides
    return aligned(shifts[..., None].repeat(LANES, axis=2), real)


@inline
def side_of(box: np.ndarray, axis: int) -> Lanes:
    """The last image is shifted by one side along each axis."""
    return load(box, len(box) - 1, axis)


@inline
def _images(box: Box) -> int:
    if box is None:
        return 1
    return len(box)


@inline
def _place(position: np.ndarray, i: int, box: Box, image: int) -> tuple[Lanes, Lanes]:
    x = load(position, i, 0)
    y = load(position, i, 1)
    if box is None:
        return x, y
    return x + load(box, image, 0), y + load(box, image, 1)


@inline
def separation(
    position: np.ndarray, pairs: np.ndarray, k: int, box: Box
) -> tuple[Lanes, Lanes, Lanes]:
    """The separation of pair k along x and along y, and its square."""
    x, y = _place(position, pairs[k, 0], box, pairs[k, 2])
    dx = x - load(position, pairs[k, 1], 0)
    dy = y - load(position, pairs[k, 1], 1)
    return dx, dy, dx * dx + dy * dy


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
                low = minimum(low, r)
                high = maximum(high, r)
            store(bounds, run, axis, 0.5 * (low + high))
            store(bounds, run, 2 + axis, 0.5 * (high - low) + margin)
    return bounds


@inline
def _overlap(area: tuple[Lanes, ...], bounds: np.ndarray, run: int) -> bool:
    x, y, half_width, half_height = area
    gap_x = absolute(x - load(bounds, run, 0)) - half_width - load(bounds, run, 2)
    gap_y = absolute(y - load(bounds, run, 1)) - half_height - load(bounds, run, 3)
    return any_less(maximum(gap_x, gap_y), 0)


@inline
def _gather(
    area: tuple[Lanes, ...], groups: np.ndarray, districts: np.ndarray, end: int, rows: np.ndarray
) -> int:
    """Put the rows of the groups before `end` that overlap the area in `rows`, and count them."""
    near = 0
    for first in range(0, end, _DISTRICT):
        if _overlap(area, districts, first // _DISTRICT):
            for b in range(first, min(first + _DISTRICT, end)):
                if _overlap(area, groups, b):
                    for k in range(_GROUP):
                        rows[np.uint32(near + k)] = b * _GROUP + k
                    near += _GROUP
    return near


@inline
def _with_room(pairs: np.ndarray, count: int, more: int) -> np.ndarray:
    if count + more <= len(pairs):
        return pairs
    larger = np.zeros((2 * count + more, 3), np.uint32)
    for k in range(count):
        for column in range(3):
            larger[k, column] = pairs[k, column]
    return larger


@inline
def list_pairs(
    position: np.ndarray, reach: float, box: Box, pairs: np.ndarray
) -> tuple[np.ndarray, int]:
    """Fill `pairs`, or a larger array in its place, with (row, earlier row, image), and count them.

    No position may lie further than an eighth of a side outside the box.
    """
    n = len(position)
    groups = _bounds(position, _GROUP, reach / 2)
    districts = _bounds(position, _GROUP * _DISTRICT, reach / 2)
    everything = _bounds(position, n, reach / 2)
    candidates = np.empty(n, np.uint32)
    count = 0
    for a in range(len(groups)):
        pairs = _with_room(pairs, count, _images(box) * _GROUP * n + _SPARE)
        for image in range(_images(box)):
            area = (*_place(groups, a, box, image), load(groups, a, 2), load(groups, a, 3))
            if not _overlap(area, everything, 0):
                continue
            near = _gather(area, groups, districts, a, candidates)
            meets_itself = _overlap(area, groups, a)
            for i in range(a * _GROUP, min((a + 1) * _GROUP, n)):
                x, y = _place(position, i, box, image)
                for c in range(near):
                    j = candidates[c]
                    dx = x - load(position, j, 0)
                    dy = y - load(position, j, 1)
                    k = np.uint32(count)  # unsigned, so numba skips its test for < 0
                    pairs[k, 0], pairs[k, 1], pairs[k, 2] = i, j, image
                    count += any_less(dx * dx + dy * dy, reach * reach)
                candidates[near] = i
                near += meets_itself
    return pairs, count

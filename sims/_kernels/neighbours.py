"""One neighbour list for all lanes.

A pair of rows is listed if it is close in any lane. That list is short only if a row lies at
about the same place in every lane, so each lane's particles are sorted along a k-d tree.
The sorting affects speed alone: the list is complete in any order.
"""

import numpy as np

from sims._kernels.compile import inline
from sims._kernels.lanes import LANES, any_less, load, maximum, minimum, store

_GROUP = 8  # consecutive rows that share a bounding box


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
def _boxes(position: np.ndarray, margin: float) -> np.ndarray:
    """Around each group of rows. The fields are the low x and y, and the high x and y."""
    boxes = np.empty(((len(position) + _GROUP - 1) // _GROUP, 4, LANES), np.float32)
    for group in range(len(boxes)):
        for axis in range(2):
            low = high = load(position, group * _GROUP, axis)
            for i in range(group * _GROUP, min((group + 1) * _GROUP, len(position))):
                r = load(position, i, axis)
                low, high = minimum(low, r), maximum(high, r)
            store(boxes, group, axis, low - margin)
            store(boxes, group, 2 + axis, high + margin)
    return boxes


@inline
def _overlap(boxes: np.ndarray, a: int, b: int) -> bool:
    gap_x = maximum(load(boxes, a, 0) - load(boxes, b, 2), load(boxes, b, 0) - load(boxes, a, 2))
    gap_y = maximum(load(boxes, a, 1) - load(boxes, b, 3), load(boxes, b, 1) - load(boxes, a, 3))
    return any_less(maximum(gap_x, gap_y), 0)


@inline
def list_neighbours(
    position: np.ndarray, reach: float, starts: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """The earlier rows within `reach` of row i become neighbours[starts[i]:starts[i + 1]].

    Returns `neighbours`, or a larger array in its place.
    """
    n, boxes = len(position), _boxes(position, reach / 2)
    candidates, count = np.empty(n, np.uint32), 0
    for a in range(len(boxes)):
        if count + _GROUP * n > len(neighbours):
            larger = np.empty(2 * count + _GROUP * n, np.uint32)
            for k in range(count):
                larger[k] = neighbours[k]
            neighbours = larger
        near = 0
        for b in range(a):
            if _overlap(boxes, a, b):
                for k in range(_GROUP):
                    candidates[near + k] = b * _GROUP + k
                near += _GROUP
        for i in range(a * _GROUP, min((a + 1) * _GROUP, n)):
            x, y = load(position, i, 0), load(position, i, 1)
            for k in range(near):
                j = candidates[k]
                dx, dy = x - load(position, j, 0), y - load(position, j, 1)
                neighbours[np.uint32(count)] = j  # unsigned, so numba skips its test for < 0
                count += any_less(dx * dx + dy * dy, reach * reach)
            starts[i + 1], candidates[near] = count, i
            near += 1
    return neighbours

"""One neighbour list for all lanes.

A pair of rows is listed if it is close in any lane. That list is short only if a row lies at
about the same place in every lane, so each lane's particles are sorted along a k-d tree.
The sorting affects speed alone: the list is complete in any order.
"""

import numpy as np

from sims._compile import inline
from sims._lanes import LANES, any_less, load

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
    """The corners of each group of rows over all lanes: shape (groups, axis, low or high)."""
    boxes = np.empty(((len(position) + _GROUP - 1) // _GROUP, 2, 2), np.float32)
    for group in range(len(boxes)):
        for axis in range(2):
            low = high = position[group * _GROUP, axis, 0]
            for i in range(group * _GROUP, min((group + 1) * _GROUP, len(position))):
                for lane in range(LANES):
                    low, high = (
                        min(low, position[i, axis, lane]),
                        max(high, position[i, axis, lane]),
                    )
            boxes[group, axis, 0], boxes[group, axis, 1] = low - margin, high + margin
    return boxes


@inline
def list_pairs(position: np.ndarray, reach: float, pairs: np.ndarray) -> tuple[np.ndarray, int]:
    """The pairs of rows closer than `reach`, in `pairs` or a larger array, and their number."""
    boxes = _boxes(position, reach / 2)
    count = 0
    for a in range(len(boxes)):
        if count + _GROUP * len(position) > len(pairs):
            larger = np.empty((2 * count + _GROUP * len(position), 2), np.int32)
            for k in range(count):
                larger[k, 0], larger[k, 1] = pairs[k, 0], pairs[k, 1]
            pairs = larger
        for b in range(a + 1):
            gap_x = max(boxes[a, 0, 0] - boxes[b, 0, 1], boxes[b, 0, 0] - boxes[a, 0, 1])
            gap_y = max(boxes[a, 1, 0] - boxes[b, 1, 1], boxes[b, 1, 0] - boxes[a, 1, 1])
            if max(gap_x, gap_y) > 0:
                continue
            for i in range(a * _GROUP, min((a + 1) * _GROUP, len(position))):
                x, y = load(position, i, 0), load(position, i, 1)
                for j in range(b * _GROUP, min((b + 1) * _GROUP, i)):
                    dx, dy = x - load(position, j, 0), y - load(position, j, 1)
                    pairs[count, 0], pairs[count, 1] = i, j
                    count += any_less(dx * dx + dy * dy, reach * reach)
    return pairs, count

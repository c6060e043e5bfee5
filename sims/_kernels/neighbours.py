"""One neighbour list for all lanes, in any number of dimensions.

A pair of rows is listed if it is close in any lane. That list is short only if a row lies at
about the same place in every lane, so each lane's particles are sorted along a k-d tree.
The sorting affects speed alone: the list is complete in any order.

The list comes from a walk down that tree in pairs of nodes (Gray and Moore, NIPS 13, 2001): only
the children of two nodes that are close can be close. In a box, an entry also names the periodic
image in which the pair is close, so that no step has to search for the nearest one.

Nothing here depends on a model, so it is compiled once. `space` is any tuple with an entry for each
dimension. `images` holds the shifts to the box's images, and in open space only a shift of 0.
"""

import itertools

import numpy as np

from sims._kernels.compile import allocating, inline, kernel
from sims._kernels.lanes import (
    Lanes,
    absolute,
    aligned,
    any_less,
    floor,
    if_less,
    load,
    load_tuple,
    maximum,
    minimum,
    minus,
    plus,
    require_fields,
    store,
    store_tuple,
)

SPARE = 2  # entries after the last pair, for a loop that reads ahead
_STRAY = 1 / 8  # of a side; so far outside the box the list still finds a particle
Lists = tuple[np.ndarray, np.ndarray]
Space = tuple[int, ...]
Arrow = tuple[Lanes, ...]
Near = tuple[np.ndarray, int, np.ndarray, Space]  # the pairs, their number, the images, the space


def image_shifts(sides: np.ndarray) -> np.ndarray:
    """(images, axes), from the sides of a box, which are 0 where it is open.

    The first is the box itself, and the last is `sides`. Of two opposite images only one is needed,
    since the other has the same pairs.
    """
    choices = [(-side, 0, side) if side else (0,) for side in sides]
    shifts = np.array([*itertools.product(*choices)], float)
    return shifts[len(shifts) // 2 :]


_TOUCHING = 1e-24, 1e-100  # r² in float32 and float64, whose small powers are finite


@inline
def squared(d: Arrow) -> Lanes:
    total = d[0] * d[0]
    for axis in range(1, len(d)):
        total = total + d[axis] * d[axis]
    return total


@inline
def separation(body: np.ndarray, near: Near, k: int) -> tuple[Arrow, Lanes]:
    """r_j − r_i for pair k, and its square."""
    pairs, _, images, space = near
    d = minus(load_tuple(body, pairs[k, 1], 0, space), load_tuple(body, pairs[k, 0], 0, space))
    if pairs[k, 2]:  # the list is in the order of the images, so the CPU foresees this
        d = plus(d, load_tuple(images, pairs[k, 2], 0, space))
    if len(d) == 1:  # on a line two particles do meet to the last bit, where dx / r is 0 / 0
        return d, squared(d) + (_TOUCHING[0] if body.itemsize == 4 else _TOUCHING[1])
    return d, squared(d)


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
def _longest_axis(position: np.ndarray, order: np.ndarray, low: int, high: int) -> int:
    longest, widest = 0, 0.0
    for axis in range(len(position)):
        least, most = np.inf, -np.inf
        for k in range(low, high):
            least = min(least, position[axis, order[k]])
            most = max(most, position[axis, order[k]])
        if most - least > widest:
            longest, widest = axis, most - least
    return longest


@allocating
def _sort_rows(body: np.ndarray, marks: np.ndarray, dimensions: int) -> None:
    """Reorder both arrays (rows, fields, lanes) along a k-d tree, lane by lane.

    All lanes split a node along the same axis, which is the first lane's longest.
    """
    rows, _, lanes = body.shape
    axes = np.zeros(2 * rows, np.int64)
    position = np.empty((dimensions, rows), body.dtype)
    order = np.empty(rows, np.uint32)
    fields = np.empty((rows, body.shape[1]), body.dtype)
    words = np.empty((rows, marks.shape[1]), marks.dtype)
    top = 1
    while top < rows:
        top *= 2
    for lane in range(lanes):
        for i in range(rows):
            order[i] = i
            for axis in range(dimensions):
                position[axis, i] = body[i, axis, lane]
        size, node = top, 0
        while size > 1:
            for low in range(0, rows - size // 2, size):
                high = min(low + size, rows)
                if lane == 0:
                    axes[node] = _longest_axis(position, order, low, high)
                _split(order, position[axes[node]], low, low + size // 2, high - 1)
                node += 1
            size //= 2
        _permute(body, lane, order, fields)
        _permute(marks, lane, order, words)


@inline
def _permute(array: np.ndarray, lane: int, order: np.ndarray, room: np.ndarray) -> None:
    for i in range(len(array)):
        for field in range(array.shape[1]):
            room[i, field] = array[i, field, lane]
    for i in range(len(array)):
        for field in range(array.shape[1]):
            array[i, field, lane] = room[order[i], field]


@inline
def _fill_bounds(listed: np.ndarray, reach: float, space: Space, bounds: np.ndarray) -> None:
    """Each node's middle and half its size, with half the reach added. Node k has the children 2k
    and 2k + 1, and those of the last level have two rows."""
    axes = len(space)
    leaves = len(bounds) // 2
    last = len(listed) - 1
    for k in range(leaves):
        for axis in range(axes):
            a = load(listed, min(2 * k, last), axis)
            b = load(listed, min(2 * k + 1, last), axis)
            store(bounds, leaves + k, axis, 0.5 * (a + b))
            store(bounds, leaves + k, axes + axis, 0.5 * (absolute(a - b) + reach))
    for k in range(leaves - 1, 0, -1):
        for axis in range(axes):
            a, half_a = load(bounds, 2 * k, axis), load(bounds, 2 * k, axes + axis)
            b, half_b = load(bounds, 2 * k + 1, axis), load(bounds, 2 * k + 1, axes + axis)
            low = minimum(a - half_a, b - half_b)
            high = maximum(a + half_a, b + half_b)
            store(bounds, k, axis, 0.5 * (low + high))
            store(bounds, k, axes + axis, 0.5 * (high - low))


@inline
def _nodes_overlap(bounds: np.ndarray, i: int, j: int, shift: Arrow) -> bool:
    axes = len(shift)
    d = minus(load_tuple(bounds, j, 0, shift), minus(load_tuple(bounds, i, 0, shift), shift))
    halves = plus(load_tuple(bounds, i, axes, shift), load_tuple(bounds, j, axes, shift))
    gap = absolute(d[0]) - halves[0]
    for axis in range(1, axes):
        gap = maximum(gap, absolute(d[axis]) - halves[axis])
    return any_less(gap, 0)


@inline
def _rows_are_close(listed: np.ndarray, i: int, j: int, shift: Arrow, reach: float) -> bool:
    d = minus(load_tuple(listed, j, 0, shift), minus(load_tuple(listed, i, 0, shift), shift))
    return any_less(squared(d), reach * reach)


@allocating
def _with_room(pairs: np.ndarray, needed: int) -> np.ndarray:
    return pairs if needed <= len(pairs) else np.empty((2 * needed, 4), np.uint32)


@inline
def _keep_children(
    pairs: np.ndarray, count: int, end: int, is_last: bool, finer: np.ndarray
) -> int:
    """Put the close pairs of children in `finer`, and count them. A level has `end` nodes."""
    found = np.uint64(0)  # unsigned, so that numba skips its test for a negative index
    for k in range(count):
        a, b, image, close = pairs[k, 0], pairs[k, 1], pairs[k, 2], pairs[k, 3]
        if a == b and not image:  # each pair once, and no particle with itself
            close &= 0b0010 if is_last else 0b1011
        if 2 * a + 1 >= end:
            close &= 0b0011
        if 2 * b + 1 >= end:
            close &= 0b0101
        for child in range(4):
            finer[found, 0] = 2 * a + child // 2
            finer[found, 1] = 2 * b + child % 2
            finer[found, 2] = image
            found += np.uint64(close >> child & 1)
    return np.int64(found)  # type: ignore[return-value]


@allocating
def _list_pairs(
    listed: np.ndarray,
    reach: float,
    images: np.ndarray,
    space: Space,
    bounds: np.ndarray,
    lists: Lists,
) -> tuple[Lists, int]:
    """An entry's last column has a bit for each pair of its children, which is set if it is close.
    Those are found in a loop of their own, where no step waits for the one before."""
    rows = len(listed)
    _fill_bounds(listed, reach, space, bounds)
    pairs, finer = _with_room(lists[0], len(images)), lists[1]
    count = len(images)
    for image in range(count):
        pairs[image, 0], pairs[image, 1], pairs[image, 2] = 0, 0, image
    size = len(bounds)  # the rows in each node
    while size > 1:
        size //= 2
        first = len(bounds) // size
        require_fields(pairs, 4)
        for k in range(count):
            i, j = 2 * pairs[k, 0], 2 * pairs[k, 1]
            shift = load_tuple(images, pairs[k, 2], 0, space)
            close = 0
            if size > 1:
                for child in range(4):
                    a, b = first + i + child // 2, first + j + child % 2
                    close |= _nodes_overlap(bounds, a, b, shift) << child
            else:
                for child in range(4):
                    a, b = min(i + child // 2, rows - 1), min(j + child % 2, rows - 1)
                    close |= _rows_are_close(listed, a, b, shift, reach) << child
            pairs[k, 3] = close
        finer = _with_room(finer, 4 * count + SPARE)
        require_fields(finer, 4)
        count = _keep_children(pairs, count, (rows + size - 1) // size, size == 1, finer)
        pairs, finer = finer, pairs
    for k in range(count, count + SPARE):
        pairs[k, 0], pairs[k, 1], pairs[k, 2] = 0, 0, 0
    return (pairs, finer), count


@inline
def _strays(body: np.ndarray, images: np.ndarray, space: Space) -> bool:
    for axis in range(len(space)):
        side = load(images, len(images) - 1, axis)
        farthest = 0 * side
        for i in range(len(body)):
            farthest = maximum(absolute(load(body, i, axis) - 0.5 * side), farthest)
        if any_less(0, side) and any_less((0.5 + _STRAY) * side, farthest):
            return True
    return False


@inline
def _wrap(body: np.ndarray, images: np.ndarray, space: Space) -> None:
    for axis in range(len(space)):
        side = load(images, len(images) - 1, axis)
        for i in range(len(body)):
            x = load(body, i, axis)
            store(body, i, axis, if_less(0, side, x - side * floor(x / side), x))


def room_for_lists(listed: np.ndarray) -> tuple[np.ndarray, Lists]:
    """The bounds and the lists that `renew_list` works in, for positions of this shape."""
    nodes = 2
    while nodes < len(listed):
        nodes *= 2
    shape = nodes, 2 * listed.shape[1], *listed.shape[2:]
    bounds = aligned(np.zeros(shape, listed.dtype), listed.dtype)
    return bounds, (np.empty((0, 4), np.uint32), np.empty((0, 4), np.uint32))


@kernel
def renew_list(
    body: np.ndarray,
    marks: np.ndarray,
    listed: np.ndarray,
    reach: float,
    images: np.ndarray,
    space: Space,
    bounds: np.ndarray,
    lists: Lists,
    must_sort: bool,
) -> tuple[Lists, int]:
    """Two lists, of which the first holds (row, row, the second's image), and how many it holds.

    The positions go to `listed`. A sort reorders `body` and `marks`, and wraps the positions.
    """
    if must_sort or _strays(body, images, space):
        _wrap(body, images, space)
        _sort_rows(
            body.reshape(*body.shape[:2], -1), marks.reshape(*marks.shape[:2], -1), len(space)
        )
    for i in range(len(body)):
        store_tuple(listed, i, 0, load_tuple(body, i, 0, space))
    require_fields(listed, len(space))
    require_fields(bounds, 2 * len(space))
    return _list_pairs(listed, reach, images, space, bounds, lists)

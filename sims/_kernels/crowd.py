"""The engine of every crowd: replicas of N particles, one in each lane. Forces are callbacks.

The step is that of Grønbech-Jensen and Farago (Mol. Phys. 111, 983, 2013):

    move = a × last move + (1 − a) × (drift × dt + kick + last kick),      kick = √(D dt / 2) ξ

With a = 0 it is Leimkuhler and Matthews's, which costs what Euler's does, and is of second order
in a steady state. A momentum a makes the longest stable step (1 + a) / (1 − a) times as long, and
keeps Boltzmann's weights. Its price is a small mass: the motion lags by dt (1 + a) / (2 (1 − a)).

A row of the `body` holds a particle's position, and then whatever else the model keeps. A row of
`sums` holds what the particle gathers from its neighbours, and one more row is the whole crowd's.
A model gives five inline functions. `c` is what its `constants` has read for the slice.

    constants(table, s)                          → c
    before_tally(c, body, sums, near)              fills in the sums that `tally` needs
    tally(c, body, sums, i)                      → particle i's part of the sums at a slice's start
    interact(c, step, body, sums, near)            fills in the sums that `drive` needs
    drive(c, step, body, sums, noise, i, row, totals)  → particle i's move, and the new totals

`drive` also moves the particle's other variables. Its random numbers are noise[row].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sims._kernels.compile import allocating, inline
from sims._kernels.kicks import draw_kicks, join_kicks
from sims._kernels.lanes import (
    aligned,
    any_less,
    load_tuple,
    maximum,
    minus,
    plus,
    require_fields,
    store,
    store_tuple,
)
from sims._kernels.neighbours import (
    Lists,
    Near,
    Space,
    renew_list,
    room_for_lists,
    separation,
    squared,
)

_TILE = 64  # rows whose noise is drawn together
_LISTS_PER_SORT = 32
Callback = Callable[..., Any]


class Room(NamedTuple):
    """Arrays for a kernel to work in. numba's own would straddle cache lines, and take seconds to
    compile."""

    tally_sums: np.ndarray
    sums: np.ndarray
    noise: np.ndarray
    listed: np.ndarray  # the positions when the list was made
    bounds: np.ndarray
    lists: Lists


def room_for(body: np.ndarray, dimensions: int, sizes: tuple[int, int, int]) -> Room:
    """`sizes` counts the tally's sums, the drive's sums, and a step's random numbers."""

    def zeros(rows: int, fields: int, real: Any = body.dtype) -> np.ndarray:
        return aligned(np.zeros((rows, fields, *body.shape[2:]), real), real)

    tally_fields, fields, random = sizes
    sums = zeros(len(body) + 1, tally_fields), zeros(len(body) + 1, fields)
    listed = zeros(len(body), dimensions)
    return Room(*sums, zeros(_TILE, random, np.float32), listed, *room_for_lists(listed))


@inline
def _clear(sums: np.ndarray, i: int) -> None:
    for k in range(sums.shape[1]):
        store(sums, i, k, 0)


@inline
def add_up_pairs(
    term: Callback, c: Any, body: np.ndarray, sums: np.ndarray, field: int, near: Near
) -> None:
    """The one way in which particles see each other. For each pair within reach,

        term(c, body, sums, i, j, d, r²) → what i gets, and what j gets,       d = r_j − r_i

    gives two tuples, which are added to their sums from `field` on. A pair is one long chain of
    dependent operations, so each turn does a part of three pairs.
    """
    pairs, count = near[0], near[1]
    require_fields(pairs, 4)
    d, r2 = separation(body, near, 0)
    shares = term(c, body, sums, pairs[0, 0], pairs[0, 1], d, r2)
    d, r2 = separation(body, near, 1)
    for k in range(np.uint64(count)):  # unsigned, so that numba skips its test for k < 0
        following = k + np.uint64(1)
        further = separation(body, near, following + np.uint64(1))
        for_i, for_j = shares
        shares = term(c, body, sums, pairs[following, 0], pairs[following, 1], d, r2)
        d, r2 = further
        i, j = pairs[k, 0], pairs[k, 1]
        store_tuple(sums, i, field, plus(load_tuple(sums, i, field, for_i), for_i))
        store_tuple(sums, j, field, plus(load_tuple(sums, j, field, for_j), for_j))


@allocating
def run_crowd(
    constants: Callback,
    before_tally: Callback,
    tally: Callback,
    interact: Callback,
    drive: Callback,
    space: Space,
    sizes: tuple[int, int, int, int],
    no_totals: Any,
    body: np.ndarray,
    marks: np.ndarray,
    table: np.ndarray,
    steps: np.ndarray,
    images: np.ndarray,
    reach: tuple[float, float],
    clock: tuple[int, int],
    room: Room,
    tallies: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Move `body` through the slices. Its rows get reordered, with their `marks`.

    `sizes` counts the fields of the body and of the drive's sums, and a step's kicks and uniform
    numbers. `reach` is the list's radius and its skin. `clock` is where the noise begins, and 2 if
    a step is to take the noise of two. Each slice adds to its row of `tallies` and of `totals`.
    """
    n = len(body)
    own, fields, kicks, uniforms = sizes
    tally_sums, sums, noise, listed, bounds, lists = room
    require_fields(body, own)
    require_fields(marks, 2)
    require_fields(images, len(space))
    require_fields(listed, len(space))
    require_fields(sums, fields)
    require_fields(noise, kicks + uniforms)
    radius, skin = reach
    now, ticks = clock
    count, made, stale = 0, 0, True
    for s in range(len(steps)):
        c = constants(table, s)
        for step in range(-1, steps[s]):  # the first only tallies
            if stale:
                is_due = made % _LISTS_PER_SORT == 0
                lists, count = renew_list(
                    body, marks, listed, radius, images, space, bounds, lists, is_due
                )
                made, stale = made + 1, False
            near = lists[0], count, images, space
            if step < 0:
                before_tally(c, body, tally_sums, near)
                for i in range(n):
                    parts = tally(c, body, tally_sums, i)
                    store_tuple(tallies, s, 0, plus(load_tuple(tallies, s, 0, parts), parts))
                    _clear(tally_sums, i)
                continue
            interact(c, step, body, sums, near)
            farthest = no_totals[0]
            for top in range(0, n, _TILE):
                rows = range(top, min(top + _TILE, n))
                draw_kicks(marks, rows, now, (kicks, uniforms), noise)
                if ticks == 2:
                    join_kicks(marks, rows, now + 1, (kicks, uniforms), noise)
                gained = no_totals
                for i in rows:
                    move, gained = drive(c, step, body, sums, noise, i, i - top, gained)
                    position = plus(load_tuple(body, i, 0, space), move)
                    store_tuple(body, i, 0, position)
                    gone = squared(minus(position, load_tuple(listed, i, 0, space)))
                    farthest = maximum(gone, farthest)
                    _clear(sums, i)
                store_tuple(totals, s, 0, plus(load_tuple(totals, s, 0, gained), gained))
            now += ticks
            stale = any_less((skin / 2) ** 2, farthest)


@allocating
def look_at_crowd(
    constants: Callback,
    look: Callback,
    space: Space,
    body: np.ndarray,
    marks: np.ndarray,
    table: np.ndarray,
    images: np.ndarray,
    radius: float,
    room: Room,
) -> None:
    """`look(c, body, sums, near)` fills in the room's sums. The rows get reordered."""
    _, sums, _, listed, bounds, lists = room
    must_sort = np.bool_(True)
    lists, count = renew_list(body, marks, listed, radius, images, space, bounds, lists, must_sort)
    look(constants(table, 0), body, sums, (lists[0], count, images, space))

"""The engine of every crowd: eight replicas of N particles in a plane. Forces are callbacks.

The step is that of Grønbech-Jensen and Farago (Mol. Phys. 111, 983, 2013):

    move = a × last move + (1 − a) × (drift × dt + kick + last kick),      kick = √(D dt / 2) ξ

With a = 0 it is Leimkuhler and Matthews's, which costs what Euler's does, and is of second order
in a steady state. A momentum a makes the longest stable step (1 + a) / (1 − a) times as long, and
keeps Boltzmann's weights. Its price is a small mass: the motion lags by dt (1 + a) / (2 (1 − a)).

A model gives four inline functions. `c` is what its `constants` has read for the slice.

    constants(table, s)                                  → c
    tally(c, body, near)                                 → sums at the start of a slice
    interact(c, force, body, near)                         adds the forces between particles
    drive(c, body, force, noise, i, turn, step, totals)  → move and carry along x and y, and totals

The carry is the part of the next move that is already known, and the engine keeps it. `drive` also
moves particle i's other variables. Its n-th random number is noise[i, 2 n + turn].
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sims._kernels.compile import inline
from sims._kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    aligned,
    any_less,
    floor,
    load,
    maximum,
    store,
)
from sims._kernels.neighbours import Box, list_pairs, reorder, separation, side_of, spatial_order
from sims._kernels.noise import draw_kicks

# A particle's fields: position, carry, its own number, and then the model's.
X, Y, CARRY_X, CARRY_Y, LABEL, OWN = range(6)
SKIN = 0.45  # of the neighbour list, in diameters
_LAG = 0.005  # in units of the time of the slow motions; it biases the work by 0.05%
_COARSE = 3  # times the usual step, which biases the work by 0.4%
_COARSE_WITHOUT_MOMENTUM = 2  # no more is stable
_LISTS_PER_SORT = 32
Callback = Callable[..., Any]
Near = tuple[np.ndarray, int, Box]  # the listed pairs, their number, and the box


def momentum_for(dt: float, plain_step: float) -> float:
    """The least with which dt is as stable as `plain_step` is without any."""
    return (dt - plain_step) / (dt + plain_step) if dt > plain_step else 0


def lengthened_step(plain_step: float, rate: float) -> float:
    """The longest whose lag, dt² / (2 plain_step), motions of this rate do not feel."""
    return max(math.sqrt(2 * plain_step * _LAG / rate), plain_step)


def coarseness_for(has_momentum: bool) -> float:
    """By how much a search, or the first part of a settling, may lengthen a chosen dt."""
    return _COARSE if has_momentum else _COARSE_WITHOUT_MOMENTUM


def to_lanes(fields: list[np.ndarray], real: type = np.float32) -> np.ndarray:
    """A body from arrays (LANES, N), which are its fields but for the label."""
    if len(fields[0]) != LANES:
        raise ValueError(f"a crowd's kernel takes {LANES} trajectories, and not {len(fields[0])}")
    labels = np.broadcast_to(np.arange(fields[0].shape[1]), fields[0].shape)
    return aligned(np.array([*fields[:LABEL], labels, *fields[LABEL:]]).transpose(2, 0, 1), real)


def from_lanes(body: np.ndarray) -> np.ndarray:
    """Those arrays again, with the particles in their first order."""
    fields = np.empty((body.shape[1] - 1, LANES, len(body)), body.dtype)
    labels = body[:, LABEL].T.astype(int)
    fields[:, np.arange(LANES)[:, None], labels] = np.delete(body, LABEL, axis=1).transpose(1, 2, 0)
    return fields


@inline
def add_pair_forces(
    push: Callback, c: Any, force: np.ndarray, field: int, body: np.ndarray, near: Near
) -> None:
    """`push(c, r²)` is the force over r. It goes to `field` and the next.

    A pair is one long chain of dependent operations, so each turn does a part of three pairs.
    """
    pairs, count, box = near
    dx, dy, r2 = separation(body, pairs, 0, box)
    strength = push(c, r2)
    ahead = separation(body, pairs, 1, box)
    for k in range(count):
        further = separation(body, pairs, k + 2, box)
        along_x, along_y = strength * dx, strength * dy
        dx, dy, r2 = ahead
        strength = push(c, r2)
        ahead = further
        i, j = pairs[k, 0], pairs[k, 1]
        store(force, i, field, load(force, i, field) + along_x)
        store(force, i, field + 1, load(force, i, field + 1) + along_y)
        store(force, j, field, load(force, j, field) - along_x)
        store(force, j, field + 1, load(force, j, field + 1) - along_y)


@inline
def sum_over_pairs(term: Callback, c: Any, body: np.ndarray, near: Near) -> Lanes:
    pairs, count, box = near
    total = 0 * load(body, 0, X)
    for k in range(count):
        total = total + term(c, separation(body, pairs, k, box)[2])
    return total


@inline
def _strays(body: np.ndarray, box: Box) -> bool:
    """Whether a particle is too far outside the box for the neighbour list."""
    if box is None:
        return False
    for axis in range(2):
        side = side_of(box, axis)
        farthest = 0 * load(body, 0, X)
        for i in range(len(body)):
            farthest = maximum(absolute(load(body, i, axis) - 0.5 * side), farthest)
        if any_less((0.5 + 1 / 8) * side, farthest):
            return True
    return False


@inline
def _sort(body: np.ndarray, streams: np.ndarray, noise: np.ndarray, box: Box) -> None:
    if box is not None:
        for i in range(len(body)):
            for axis in range(2):
                r = load(body, i, axis)
                side = side_of(box, axis)
                store(body, i, axis, r - side * floor(r / side))
    order = spatial_order(body)
    reorder(body, order)
    reorder(streams.view(np.float32), order)
    reorder(noise, order)


@inline
def _move(body: np.ndarray, i: int, axis: int, move: Lanes, carry: Lanes) -> Lanes:
    moved = load(body, i, axis) + move
    store(body, i, axis, moved)
    store(body, i, CARRY_X + axis, carry)
    return moved


@inline
def run_crowd(
    constants: Callback,
    tally: Callback,
    interact: Callback,
    drive: Callback,
    no_totals: tuple[Lanes, ...],
    sizes: tuple[int, int, int, int],
    body: np.ndarray,
    streams: np.ndarray,
    table: np.ndarray,
    steps: np.ndarray,
    reach: tuple[float, float],
    box: Box,
) -> tuple[np.ndarray, np.ndarray]:
    """Move `body` (N, fields, LANES) through the slices. Rows get reordered, with their streams.

    `sizes` counts the tallies, the forces, and the kicks and uniform numbers of a step.
    `reach` is the cutoff and the skin. Returns the tallies and the totals of each slice.
    """
    n = len(body)
    tallied, forces, kicks, uniforms = sizes
    cutoff, skin = reach
    force = np.zeros((n, forces, LANES), body.dtype)
    listed = np.empty((n, 2, LANES), body.dtype)
    noise = np.zeros((n, 2 * (kicks + uniforms), LANES), np.float32)
    tallies = np.empty((len(steps), tallied, LANES))
    totals = np.zeros((len(steps), len(no_totals), LANES))
    pairs = np.empty((0, 3), np.uint32)
    count = 0
    lists, turn, stale = 0, 0, True
    for s in range(len(steps)):
        c = constants(table, s)
        for step in range(-1, steps[s]):  # the first only tallies
            if stale:
                if lists % _LISTS_PER_SORT == 0 or _strays(body, box):
                    _sort(body, streams, noise, box)
                pairs, count = list_pairs(body, cutoff + skin, box, pairs)
                for i in range(n):
                    store(listed, i, X, load(body, i, X))
                    store(listed, i, Y, load(body, i, Y))
                lists, stale = lists + 1, False
            if step < 0:
                for k, each in enumerate(tally(c, body, (pairs, count, box))):
                    store(tallies, s, k, each)
                continue
            if turn == 0:
                draw_kicks(streams, noise, kicks, uniforms)
            interact(c, force, body, (pairs, count, box))
            gained, farthest = no_totals, no_totals[0]
            for i in range(n):
                move_x, carry_x, move_y, carry_y, gained = drive(
                    c, body, force, noise, i, turn, step, gained
                )
                dx = _move(body, i, X, move_x, carry_x) - load(listed, i, X)
                dy = _move(body, i, Y, move_y, carry_y) - load(listed, i, Y)
                farthest = maximum(dx * dx + dy * dy, farthest)
                for k in range(forces):
                    store(force, i, k, 0)
            for k in range(len(gained)):
                store(totals, s, k, load(totals, s, k) + gained[k])
            turn = 1 - turn
            stale = any_less((skin / 2) ** 2, farthest)
    return tallies, totals

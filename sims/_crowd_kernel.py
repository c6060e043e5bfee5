"""Eight replicas of N active Brownian particles with WCA repulsion in a harmonic trap.

    dr_i = (λ e(θ_i) − κ r_i + Σ_j F(r_i − r_j)) dt + √2 dW_i,        dθ_i = √2 dW

The step is Leimkuhler and Matthews's: Euler's, with the mean of this step's noise and the last
one's. It costs the same, and its error in a steady state is of second order in dt.
"""

import math

import numpy as np

from sims._compile import inline, kernel
from sims._lanes import LANES, Lanes, any_less, if_less, load, spread, store
from sims._neighbours import list_pairs, reorder, spatial_order
from sims._noise import NORMALS, cos_sin, diffuse_angle, draw

# A particle's fields: position, angle in turns, the last step's noise, and its own number.
X, Y, TURNS, NOISE_X, NOISE_Y, LABEL = range(6)
CUTOFF = 2 ** (1 / 6)
_SKIN = 0.45  # in units of σ
_LISTS_PER_SORT = 16


@inline
def wca_force_over_r(r2: Lanes, sigma: float, epsilon: float) -> Lanes:
    """−V′(r) / r inside the cutoff, and negative beyond it."""
    inverse2 = 1 / r2
    inverse4 = inverse2 * inverse2
    return (48 * epsilon * sigma**12 * inverse2 * inverse4 - 24 * epsilon * sigma**6) * (
        inverse4 * inverse4
    )


@inline
def add_forces(
    force: np.ndarray, body: np.ndarray, pairs: np.ndarray, potential: tuple[float, float, float]
) -> None:
    """Inside `core` the force stops growing, so a close encounter cannot fling a particle away."""
    sigma, epsilon, core = potential
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        dx, dy = load(body, i, X) - load(body, j, X), load(body, i, Y) - load(body, j, Y)
        r2 = dx * dx + dy * dy
        push = wca_force_over_r(if_less(r2, core**2, core**2, r2), sigma, epsilon)
        push = if_less(push, 0, 0, push)
        store(force, i, X, load(force, i, X) + push * dx)
        store(force, i, Y, load(force, i, Y) + push * dy)
        store(force, j, X, load(force, j, X) - push * dx)
        store(force, j, Y, load(force, j, Y) - push * dy)


@inline
def _move(
    body: np.ndarray,
    force: np.ndarray,
    travel: np.ndarray,
    normals: np.ndarray,
    first: int,
    step: tuple[Lanes, Lanes, float],
) -> Lanes:
    """Take one step and clear the forces. Returns the largest squared `travel` in each lane."""
    kappa, speed, h = step
    farthest = spread(0)
    for i in range(len(body)):
        turns = load(body, i, TURNS)
        heading = cos_sin(turns)
        store(body, i, TURNS, diffuse_angle(turns, h, load(normals, i, first + 2)))
        travelled = spread(0)
        for axis in range(2):
            r, noise = load(body, i, X + axis), load(normals, i, first + axis)
            drift = speed * heading[axis] - kappa * r + load(force, i, axis)
            dr = drift * h + math.sqrt(h / 2) * (noise + load(body, i, NOISE_X + axis))
            store(body, i, X + axis, r + dr)
            store(body, i, NOISE_X + axis, noise)
            store(force, i, axis, spread(0))
            dr = dr + load(travel, i, axis)
            store(travel, i, axis, dr)
            travelled = travelled + dr * dr
        farthest = if_less(farthest, travelled, travelled, farthest)
    return farthest


@kernel
def advance_crowd(
    body: np.ndarray,
    streams: np.ndarray,
    controls: np.ndarray,
    durations: np.ndarray,
    steps: np.ndarray,
    potential: tuple[float, float, float],
) -> np.ndarray:
    """Move `body` (N, 6, LANES) through `controls` (slices, κ and λ, LANES).

    Rows get reordered, each with its stream. Returns Σ r² at the start of each slice.
    """
    n, sigma = len(body), potential[0]
    force, travel = np.zeros((n, 2, LANES), np.float32), np.zeros((n, 2, LANES), np.float32)
    normals = np.zeros((n, NORMALS, LANES), np.float32)
    sum_r2 = np.empty((len(steps), 1, LANES), np.float32)
    pairs, count = np.empty((0, 2), np.int32), 0
    lists, first, stale = 0, 0, True
    for s in range(len(steps)):
        total = spread(0)
        for i in range(n):
            x, y = load(body, i, X), load(body, i, Y)
            total = total + (x * x + y * y)
        store(sum_r2, s, 0, total)
        step = load(controls, s, 0), load(controls, s, 1), durations[s] / max(steps[s], 1)
        for _ in range(steps[s]):
            if stale:
                if lists % _LISTS_PER_SORT == 0:
                    order = spatial_order(body)
                    reorder(body, order)
                    reorder(streams.view(np.float32), order)
                    reorder(normals, order)
                pairs, count = list_pairs(body, (CUTOFF + _SKIN) * sigma, pairs)
                travel.fill(0)
                lists += 1
            if first == 0:
                draw(streams, normals)
            add_forces(force, body, pairs[:count], potential)
            farthest = _move(body, force, travel, normals, first, step)
            stale = any_less((_SKIN * sigma / 2) ** 2, farthest)
            first = 3 - first
    return sum_r2

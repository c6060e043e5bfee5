"""Eight replicas of N active Brownian particles with WCA repulsion in a harmonic trap.

    dr_i = (λ e(θ_i) − κ r_i + Σ_j F(r_i − r_j)) dt + √2 dW_i,        dθ_i = √2 dW

The step is Leimkuhler and Matthews's: Euler's, with the mean of this step's noise and the last
one's. It costs the same, and its error in a steady state is of second order in dt.
"""

import math

import numpy as np

from sims._kernels import (
    LANES,
    NORMALS,
    Lanes,
    any_less,
    cos_sin,
    diffuse_angle,
    draw,
    inline,
    kernel,
    list_neighbours,
    load,
    maximum,
    reorder,
    spatial_order,
    spread,
    store,
)

# A particle's fields: position, angle in turns, the last step's noise, and its own number.
X, Y, TURNS, NOISE_X, NOISE_Y, LABEL = range(6)
# A slice's sums over the particles: r² and r·e at its start, the scores of κ and λ, and
# what the noise of the headings adds to r·e.
R2, R_DOT_E, KAPPA_SCORE, SPEED_SCORE, TURNING = range(5)
CUTOFF = 2 ** (1 / 6)
_SKIN = 0.45  # in units of σ
_LISTS_PER_SORT = 32


@inline
def wca_force_over_r(r2: Lanes, sigma: float, epsilon: float) -> Lanes:
    """48 ε σ¹² / r¹⁴ − 24 ε σ⁶ / r⁸, which is negative beyond the cutoff.

    It is written as q⁴ (q³ − q_c³) with q ∝ 1 / r², which takes the fewest multiplications.
    """
    scale = (48 * epsilon * sigma**12) ** (1 / 7)
    q, q_cutoff = scale / r2, scale / (CUTOFF * sigma) ** 2
    q2 = q * q
    return q2 * q2 * (q2 * q - q_cutoff**3)


@inline
def _swim(
    force: np.ndarray,
    body: np.ndarray,
    normals: np.ndarray,
    first: int,
    step: tuple[Lanes, Lanes, float],
) -> tuple[Lanes, Lanes, Lanes]:
    """Set the force to λ e(θ) − κ r, and let θ diffuse. Returns Σ r·ξ, Σ e·ξ and Σ e×r ξ_θ."""
    kappa, speed, h = step
    along_r = along_e = across = spread(0)
    for i in range(len(body)):
        x, y, turns = load(body, i, X), load(body, i, Y), load(body, i, TURNS)
        cos, sin = cos_sin(turns)
        store(force, i, X, speed * cos - kappa * x)
        store(force, i, Y, speed * sin - kappa * y)
        noise_x, noise_y = load(normals, i, first), load(normals, i, first + 1)
        noise_angle = load(normals, i, first + 2)
        store(body, i, TURNS, diffuse_angle(turns, h, noise_angle))
        along_r = along_r + x * noise_x + y * noise_y
        along_e = along_e + cos * noise_x + sin * noise_y
        across = across + (cos * y - sin * x) * noise_angle
    return along_r, along_e, across


@inline
def _moments(body: np.ndarray) -> tuple[Lanes, Lanes]:
    r2 = r_dot_e = spread(0)
    for i in range(len(body)):
        x, y = load(body, i, X), load(body, i, Y)
        cos, sin = cos_sin(load(body, i, TURNS))
        r2, r_dot_e = r2 + (x * x + y * y), r_dot_e + (x * cos + y * sin)
    return r2, r_dot_e


@inline
def add_repulsion(
    force: np.ndarray,
    body: np.ndarray,
    starts: np.ndarray,
    neighbours: np.ndarray,
    potential: tuple[float, float, float],
) -> None:
    """Inside `core` the force stops growing, so a close encounter cannot fling a particle away."""
    sigma, epsilon, core = potential
    for i in range(len(body)):
        x, y = load(body, i, X), load(body, i, Y)
        force_x, force_y = load(force, i, X), load(force, i, Y)
        for k in range(starts[i], starts[i + 1]):
            j = neighbours[k]
            dx, dy = x - load(body, j, X), y - load(body, j, Y)
            r2 = maximum(core**2, dx * dx + dy * dy)
            push = maximum(0, wca_force_over_r(r2, sigma, epsilon))
            force_x, force_y = force_x + push * dx, force_y + push * dy
            store(force, j, X, load(force, j, X) - push * dx)
            store(force, j, Y, load(force, j, Y) - push * dy)
        store(force, i, X, force_x)
        store(force, i, Y, force_y)


@inline
def _move(
    body: np.ndarray,
    force: np.ndarray,
    travel: np.ndarray,
    normals: np.ndarray,
    first: int,
    h: float,
) -> Lanes:
    """Returns the largest squared `travel` in each lane."""
    farthest = spread(0)
    for i in range(len(body)):
        travelled = spread(0)
        for axis in range(2):
            noise, last_noise = load(normals, i, first + axis), load(body, i, NOISE_X + axis)
            dr = load(force, i, axis) * h + math.sqrt(h / 2) * (noise + last_noise)
            store(body, i, X + axis, load(body, i, X + axis) + dr)
            store(body, i, NOISE_X + axis, noise)
            dr = dr + load(travel, i, axis)
            store(travel, i, axis, dr)
            travelled = travelled + dr * dr
        farthest = maximum(travelled, farthest)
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

    Rows get reordered, each with its stream. Returns each slice's sums.
    """
    n, sigma = len(body), potential[0]
    force, travel = np.zeros((n, 2, LANES), np.float32), np.zeros((n, 2, LANES), np.float32)
    normals = np.zeros((n, NORMALS, LANES), np.float32)
    sums = np.empty((len(steps), 5, LANES), np.float32)
    starts, neighbours = np.zeros(n + 1, np.uint32), np.empty(0, np.uint32)
    lists, first, stale = 0, 0, True
    for s in range(len(steps)):
        r2, r_dot_e = _moments(body)
        store(sums, s, R2, r2)
        store(sums, s, R_DOT_E, r_dot_e)
        kappa_score = speed_score = turning = spread(0)
        kappa, speed = load(controls, s, 0), load(controls, s, 1)
        h = durations[s] / max(steps[s], 1)
        for _ in range(steps[s]):
            if stale:
                if lists % _LISTS_PER_SORT == 0:
                    order = spatial_order(body)
                    reorder(body, order)
                    reorder(streams.view(np.float32), order)
                    reorder(normals, order)
                neighbours = list_neighbours(body, (CUTOFF + _SKIN) * sigma, starts, neighbours)
                travel.fill(0)
                lists += 1
            if first == 0:
                draw(streams, normals, NORMALS)
            along_r, along_e, across = _swim(force, body, normals, first, (kappa, speed, h))
            kappa_score, speed_score = kappa_score - along_r, speed_score + along_e
            turning = turning + across
            add_repulsion(force, body, starts, neighbours, potential)
            farthest = _move(body, force, travel, normals, first, h)
            stale = any_less((_SKIN * sigma / 2) ** 2, farthest)
            first = 3 - first
        store(sums, s, KAPPA_SCORE, math.sqrt(h / 2) * kappa_score)
        store(sums, s, SPEED_SCORE, math.sqrt(h / 2) * speed_score)
        store(sums, s, TURNING, math.sqrt(2 * h) * turning)
    return sums

"""Active Brownian particles with WCA repulsion in a harmonic trap, on the crowd engine.

    dr_i = (λ e(θ_i) − κ r_i + Σ_j F(r_i − r_j)) dt + √2 dW_i,        dθ_i = √2 dW

These callbacks are written by hand. Those that are generated from equations have the same form.
"""

from typing import Any

import numpy as np

from sims._kernels import Lanes, cos_sin, inline, kernel, load, maximum, store
from sims._kernels.crowd import add_up_pairs, run_crowd
from sims._kernels.lanes import load_tuple, minimum, nearest_integer

X, Y, CARRY_X, CARRY_Y, TURNS = range(5)  # a particle's fields; the last is θ / 2π
# A slice's constants.
KAPPA, SPEED, JUMP, DRIFT, KICK, TURN, MOMENTUM, SCALE, CUBE_AT_CUTOFF, CAP, SCORE = range(11)
_CONSTANTS, _PLANE = (0,) * 11, (0, 0)  # only their lengths count


@inline
def _constants(table: np.ndarray, s: int) -> tuple[Lanes, ...]:
    return load_tuple(table, s, 0, _CONSTANTS)


@inline
def wca(c: Any, body: Any, sums: Any, i: int, j: int, d: Any, r2: Lanes) -> Any:
    """The force over r is 48 ε σ¹² / r¹⁴ − 24 ε σ⁶ / r⁸. As q⁴ (q³ − q_c³) with q = scale / r², it
    takes the fewest multiplications."""
    q = c[SCALE] / r2
    q2 = q * q
    push = maximum(0, minimum(q2 * q2 * (q2 * q - c[CUBE_AT_CUTOFF]), c[CAP]))
    on_j = push * d[X], push * d[Y]
    return (-1 * on_j[X], -1 * on_j[Y]), on_j


@inline
def _repel(c: Any, step: int, body: Any, sums: Any, near: Any) -> None:
    add_up_pairs(wca, c, body, sums, 0, near)


@inline
def _nothing(c: Any, body: Any, sums: Any, near: Any) -> None:
    """The tally needs no neighbours."""


@inline
def _tally(c: Any, body: Any, sums: Any, i: int) -> tuple[Lanes, ...]:
    """The work of the jump, ∂U/∂κ after and before it, and r·e."""
    x = load(body, i, X)
    y = load(body, i, Y)
    cos, sin = cos_sin(load(body, i, TURNS))
    half_r2 = 0.5 * (x * x + y * y)
    return c[JUMP] * half_r2, half_r2, half_r2, x * cos + y * sin


@inline
def _swim(
    c: Any, step: int, body: Any, force: Any, noise: Any, i: int, row: int, totals: Any
) -> Any:
    """The totals are the scores of κ and of λ, and the noise that the angle adds to r·e."""
    x = load(body, i, X)
    y = load(body, i, Y)
    turns = load(body, i, TURNS)
    cos, sin = cos_sin(turns)
    kick_x = c[KICK] * load(noise, row, 0)
    kick_y = c[KICK] * load(noise, row, 1)
    kick_angle = c[TURN] * load(noise, row, 2)

    turns = turns + kick_angle
    store(body, i, TURNS, turns - nearest_integer(turns))
    drift_x = load(force, i, X) + c[SPEED] * cos - c[KAPPA] * x
    drift_y = load(force, i, Y) + c[SPEED] * sin - c[KAPPA] * y
    move_x = c[DRIFT] * drift_x + kick_x + load(body, i, CARRY_X)
    move_y = c[DRIFT] * drift_y + kick_y + load(body, i, CARRY_Y)
    store(body, i, CARRY_X, c[MOMENTUM] * move_x + kick_x)
    store(body, i, CARRY_Y, c[MOMENTUM] * move_y + kick_y)

    of_kappa = totals[0] - c[SCORE] * (x * kick_x + y * kick_y)
    of_lambda = totals[1] + c[SCORE] * (cos * kick_x + sin * kick_y)
    turning = totals[2] + (cos * y - sin * x) * kick_angle
    return (move_x, move_y), (of_kappa, of_lambda, turning)


@kernel
def advance(
    body: Any, marks: Any, table: Any, steps: Any, images: Any, reach: Any, clock: Any,
    room: Any, tallies: Any, totals: Any,
) -> None:  # fmt: skip
    zero = 0 * load(images, 0, 0)
    run_crowd(
        _constants, _nothing, _tally, _repel, _swim, _PLANE, (5, 2, 3, 0), (zero, zero, zero),
        body, marks, table, steps, images, reach, clock, room, tallies, totals,
    )  # fmt: skip

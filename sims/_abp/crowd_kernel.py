"""The forces of active Brownian particles with WCA repulsion in a harmonic trap.

dr_i = (λ e(θ_i) − κ r_i + Σ_j F(r_i − r_j)) dt + √2 dW_i,        dθ_i = √2 dW
"""

import math
from typing import Any

import numpy as np

from sims._kernels import Lanes, cos_sin, inline, kernel, load, maximum, spread, store
from sims._kernels.crowd import CARRY_X, CARRY_Y, OWN, Near, X, Y, add_pair_forces, run_crowd
from sims._kernels.lanes import nearest_integer

TURNS = OWN  # the angle over 2π
# A slice's constants: its controls, and then those that the two functions below give.
KAPPA, SPEED, DRIFT, KICK, TURN, MOMENTUM, SCALE, CUBE_AT_CUTOFF, CORE_SQUARED = range(9)
CUTOFF = 2 ** (1 / 6)


def step_constants(h: Any, momentum: float) -> tuple[Any, ...]:
    """The factors of the drift, of a position's noise and of an angle's, and the momentum."""
    kick = np.sqrt(h / 2)
    return (1 - momentum) * h, (1 - momentum) * kick, kick / math.pi, momentum


def pair_constants(sigma: float, epsilon: float, core: float) -> tuple[float, float, float]:
    """The force is written in q = scale / r², and stops growing inside the core."""
    scale = (48 * epsilon * sigma**12) ** (1 / 7)
    return scale, (scale / (CUTOFF * sigma) ** 2) ** 3, core**2


@inline
def _constants(table: np.ndarray, s: int) -> tuple[Lanes, ...]:
    controls = load(table, s, KAPPA), load(table, s, SPEED)
    step = load(table, s, DRIFT), load(table, s, KICK), load(table, s, TURN)
    pair = load(table, s, SCALE), load(table, s, CUBE_AT_CUTOFF), load(table, s, CORE_SQUARED)
    return controls + step + (load(table, s, MOMENTUM),) + pair


@inline
def wca(c: Any, r2: Lanes) -> Lanes:
    """48 ε σ¹² / r¹⁴ − 24 ε σ⁶ / r⁸ as q⁴ (q³ − q_c³), which takes the fewest multiplications."""
    q = c[SCALE] / maximum(c[CORE_SQUARED], r2)
    q2 = q * q
    return maximum(0, q2 * q2 * (q2 * q - c[CUBE_AT_CUTOFF]))


@inline
def _repel(c: Any, force: Any, body: Any, near: Near) -> None:
    add_pair_forces(wca, c, force, 0, body, near)


@inline
def _moments(c: Any, body: Any, near: Near) -> tuple[Lanes, Lanes]:
    """Σ r² and Σ r·e."""
    r2 = r_dot_e = spread(0)
    for i in range(len(body)):
        x = load(body, i, X)
        y = load(body, i, Y)
        cos, sin = cos_sin(load(body, i, TURNS))
        r2, r_dot_e = r2 + (x * x + y * y), r_dot_e + (x * cos + y * sin)
    return r2, r_dot_e


@inline
def _swim(
    c: Any, body: Any, force: Any, noise: Any, i: int, turn: int, step: int, totals: Any
) -> Any:
    """The totals are sums of noise: along r, along e, and what the angle's adds to r·e."""
    x = load(body, i, X)
    y = load(body, i, Y)
    turns = load(body, i, TURNS)
    cos, sin = cos_sin(turns)
    kick_x = c[KICK] * load(noise, i, turn)
    kick_y = c[KICK] * load(noise, i, 2 + turn)
    kick_angle = c[TURN] * load(noise, i, 4 + turn)

    turns = turns + kick_angle
    store(body, i, TURNS, turns - nearest_integer(turns))
    drift_x = load(force, i, X) + c[SPEED] * cos - c[KAPPA] * x
    drift_y = load(force, i, Y) + c[SPEED] * sin - c[KAPPA] * y
    move_x = c[DRIFT] * drift_x + kick_x + load(body, i, CARRY_X)
    move_y = c[DRIFT] * drift_y + kick_y + load(body, i, CARRY_Y)
    carry_x = c[MOMENTUM] * move_x + kick_x
    carry_y = c[MOMENTUM] * move_y + kick_y

    along_r = totals[0] + x * kick_x + y * kick_y
    along_e = totals[1] + cos * kick_x + sin * kick_y
    turning = totals[2] + (cos * y - sin * x) * kick_angle
    return move_x, carry_x, move_y, carry_y, (along_r, along_e, turning)


@kernel
def advance_crowd(
    body: np.ndarray,
    streams: np.ndarray,
    table: np.ndarray,
    steps: np.ndarray,
    reach: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    none = (spread(0), spread(0), spread(0))
    sizes = (2, 2, 3, 0)
    return run_crowd(
        _constants, _moments, _repel, _swim, none, sizes, body, streams, table, steps, reach, None
    )

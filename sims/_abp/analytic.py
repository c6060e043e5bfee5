"""The protocol that keeps one active particle in the form of a steady state throughout.

The ansatz is that of Baldovin, Guéry-Odelin and Trizac (arXiv:2212.06651); the solution is
derived here. For equal initial and final stiffness κ₀, the mean keeps its steady form if
λ(t) = λ_i exp ∫ (κ₀ − κ) dt. κ sits on one bound and then on the other, for the two times that
bring λ to λ_f and the variance, v′ = 2 − 2κv, back to 1/κ₀.
"""

import math

import numpy as np
from scipy.optimize import brentq

from sims._model import Setting, Table


def analytic_protocol(setting: Setting) -> Table | None:
    """It takes its own time, and then holds the final values. None where it does not exist."""
    (kappa, speed), (last_kappa, last_speed) = setting.initial, setting.final
    loose, stiff = setting.lower[0], setting.upper[0]
    if not (0 < loose < kappa == last_kappa < stiff and speed > 0 and 0 < last_speed != speed):
        return None
    gain = math.log(last_speed / speed)
    first, second = (loose, stiff) if gain > 0 else (stiff, loose)

    def first_time(second_time: float) -> float:
        return (gain - (kappa - second) * second_time) / (kappa - first)

    def variance_miss(second_time: float) -> float:
        v = 1 / first + (1 / kappa - 1 / first) * math.exp(-2 * first * first_time(second_time))
        return 1 / second + (v - 1 / second) * math.exp(-2 * second * second_time) - 1 / kappa

    second_time = brentq(variance_miss, 0, 50 / second)
    durations = np.repeat([first_time(second_time), second_time], 500) / 500
    stiffness = np.repeat([first, second], 500)
    growth = (kappa - stiffness) * durations
    values = np.column_stack([stiffness, speed * np.exp(np.cumsum(growth) - growth / 2)])
    edges = np.append(0, np.cumsum(durations))
    if edges[-1] < setting.duration:
        return np.append(edges, setting.duration), np.vstack([values, setting.final])
    return edges, values

"""A control's largest rate of change, for protocols that move in steps.

A step may be as large as the rate allows between the middles of its two slices. The jumps at
the two ends have half a slice each.
"""

import numpy as np

from sims import Setting


def step_times(widths: np.ndarray) -> np.ndarray:
    """The time allowed for each of the slices + 1 steps. Slices are the last axis."""
    padded = np.pad(widths, [(0, 0)] * (widths.ndim - 1) + [(1, 1)])
    return (padded[..., 1:] + padded[..., :-1]) / 2


def step_sizes(values: np.ndarray, setting: Setting) -> np.ndarray:
    """(slices + 1, controls): the steps of one protocol, with both jumps."""
    final = np.where(np.isnan(setting.final), values[-1], setting.final)
    return np.diff(np.vstack([setting.initial, values, final]), axis=0)


def limit_rates(
    values: np.ndarray, durations: np.ndarray, rates: np.ndarray, setting: Setting
) -> np.ndarray:
    """Follow `values` (protocols, equal slices, controls) as fast as allowed; arrive in time."""
    if np.isinf(rates).all():
        return values
    slices = values.shape[1]
    allowed = step_times(np.full(slices, 1 / slices))[:, None, None] * durations[:, None] * rates
    left = np.cumsum(allowed[::-1], axis=0)[::-1]
    limited, now = np.empty_like(values), setting.initial
    for k in range(slices):
        wanted = np.fmin(
            np.fmax(values[:, k], setting.final - left[k + 1]), setting.final + left[k + 1]
        )
        limited[:, k] = now = np.clip(wanted, now - allowed[k], now + allowed[k])
    return limited


def shortest_duration(rates: np.ndarray, setting: Setting) -> float:
    """That a search may try: long enough to reach the final values."""
    needed = np.nan_to_num(np.abs(setting.final - setting.initial) / rates).max()
    return min(max(float(needed), setting.duration / 1000), setting.duration)

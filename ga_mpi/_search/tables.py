"""From a search's tables (protocols, slices, controls, inputs) to protocols that can be played."""

from dataclasses import replace

import numpy as np

from ga_mpi._protocol import Batch, Feedback, Space


def protocols_of(
    space: Space, tables: np.ndarray, durations: np.ndarray, readings: np.ndarray
) -> Batch:
    """Protocols from tables in the controls' own units, which may lie beyond the bounds and the
    rates.

    `readings` is (mean and mean square, times, measurements): what feedback has seen.
    """
    setting, wanted = space.setting, tables[..., 0]
    values = space.limit_rates(np.clip(wanted, setting.lower, setting.upper), durations)
    batch = Batch.in_equal_slices(durations, values, setting.final)
    if space.inputs == 1:
        return batch
    mean, square = readings[:, space.latest_reading, None]
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    gains = 0.5 * tables[..., 1:] / np.where(spread > 1e-6 * np.abs(mean), spread, np.inf)
    gains = gains * ~space.is_constant[:, None]
    offsets = np.where(space.is_constant, values, wanted) - (gains * mean).sum(axis=-1)
    bounds = np.array([setting.lower, setting.upper])
    return replace(
        batch, feedback=Feedback(space.measured_at, space.measurement_noise, offsets, gains, bounds)
    )

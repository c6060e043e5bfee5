"""Protocols as points: vectors in which a step of 1 means much the same for every entry.

A point is a table (slices, controls, inputs) in units of the controls' spans, flattened, and then
the logarithm of the duration. The first input is the control itself. With feedback, the others are
its gains for the standardised measurements.
"""

from dataclasses import replace

import numpy as np

from ga_mpi._protocol import Batch, Feedback, Space


def protocols_of(
    space: Space, tables: np.ndarray, durations: np.ndarray, readings: np.ndarray
) -> Batch:
    """From tables in the controls' own units, which may lie beyond the bounds and the rates.

    `readings` is (mean and mean square, times, measurements): what feedback has seen.
    """
    setting, wanted = space.setting, tables[..., 0]
    values = space.limit_rates(np.clip(wanted, setting.lower, setting.upper), durations)
    batch = Batch.in_equal_slices(durations, values, setting.final)
    if not readings.size:
        return batch
    latest = np.searchsorted(space.measured_at, np.arange(space.slices), side="right") - 1
    mean, square = readings[:, latest, None]
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    gains = 0.5 * tables[..., 1:] / np.where(spread > 1e-6 * np.abs(mean), spread, np.inf)
    offsets = wanted - (gains * mean).sum(axis=-1)
    bounds = np.array([setting.lower, setting.upper])
    return replace(
        batch, feedback=Feedback(space.measured_at, space.measurement_noise, offsets, gains, bounds)
    )


class Encoding:
    def __init__(self, space: Space, span: np.ndarray, readings: np.ndarray) -> None:
        """A control's `span` is a large change of it: its range, unless that is far too wide."""
        self.space, self.readings, setting = space, readings, space.setting
        self.span = np.where(span, span, 1)
        self.shape = space.slices, len(span), space.inputs
        # The lower bound is at 0. Where the bounds are far away, the start's middle is at ½.
        middle = (setting.initial + space.final_after(setting.initial)) / 2
        self._zero = np.zeros(self.shape)
        self._zero[..., 0] = np.clip(middle - span / 2, setting.lower, setting.upper - span)
        lower = np.where(span[:, None] > 0, -np.inf, np.zeros(self.shape))
        upper = -lower
        lower[..., 0], upper[..., 0] = setting.lower, setting.upper
        durations = np.array([space.shortest, setting.duration])
        self.lower, self.upper = self.points(np.array([lower, upper]), durations)
        # Each entry's column: a control or a gain, and last the duration.
        columns = len(span) * space.inputs
        self.column = np.append(np.tile(np.arange(columns), space.slices), columns)

    def points(self, tables: np.ndarray, durations: np.ndarray) -> np.ndarray:
        levels = ((tables - self._zero) / self.span[:, None]).reshape(len(tables), -1)
        return np.column_stack([levels, np.log(durations / self.space.setting.duration)])

    def point_of(self, values: np.ndarray, duration: float) -> np.ndarray:
        """Of a protocol (slices, controls) without feedback."""
        table = np.zeros(self.shape)
        table[..., 0] = values
        return np.asarray(self.points(table[None], np.array([duration]))[0])

    def protocols(self, points: np.ndarray) -> Batch:
        space = self.space
        tables = self.table(points) * self.span[:, None] + self._zero
        durations = space.setting.duration * np.exp(points[:, -1])
        durations = np.clip(durations, space.shortest, space.setting.duration)
        return protocols_of(space, tables, durations, self.readings)

    def table(self, points: np.ndarray) -> np.ndarray:
        return points[..., :-1].reshape(*points.shape[:-1], *self.shape)

    def reorder_slices(self, points: np.ndarray, source: np.ndarray) -> None:
        """In place."""
        tables = self.table(points)
        tables[...] = tables[..., source, :, :]

    @property
    def duration_mask(self) -> np.ndarray:
        return np.array([self.column == self.column[-1]], float)

    def with_table(self, point: np.ndarray, table: np.ndarray) -> np.ndarray:
        return np.append(table, point[-1])

    def clip(self, points: np.ndarray, room: np.ndarray | float = 0) -> np.ndarray:
        return np.clip(points, self.lower - room, self.upper + room)

    def on_bounds(self, point: np.ndarray) -> np.ndarray:
        return (point <= self.lower) | (point >= self.upper)

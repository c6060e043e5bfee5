"""Protocols as points: vectors in which a step of 1 means much the same for every entry.

A point is a flattened table (slices, controls, inputs) in units of the controls' spans, then the
weights of any feedback network, and last the logarithm of the duration. The first input is the
control itself. With linear feedback, the others are its gains for the standardised measurements.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ga_mpi._protocol import Batch, Controller, Feedback, Space
from ga_mpi._search.memetic.weights import Weights
from ga_mpi._search.tables import protocols_of


class Encoding:
    def __init__(
        self, space: Space, span: np.ndarray, readings: np.ndarray, typical_readings: np.ndarray
    ) -> None:
        """A control's `span` is a large change of it: its range, unless that is far too wide."""
        setting = space.setting
        self.space, self.readings = space, readings
        self.span = np.where(span, span, 1)
        self.shape = space.slices, len(span), space.inputs
        self.weights = Weights(space, self.span, typical_readings) if space.units else None
        weight_count = sum(self.weights.sizes) if self.weights else 0
        self.of_table = slice(math.prod(self.shape))
        self.of_weights = slice(self.of_table.stop, self.of_table.stop + weight_count)

        # The lower bound is at 0. Where the bounds are far away, the start's middle is at ½.
        middle = (setting.initial + space.final_after(setting.initial)) / 2
        self._zero = np.zeros(self.shape)
        self._zero[..., 0] = np.clip(middle - span / 2, setting.lower, setting.upper - span)
        upper = np.where(span[:, None] > 0, np.inf, np.zeros(self.shape))
        lower = -upper
        lower[..., 0], upper[..., 0] = setting.lower, setting.upper
        durations = np.array([space.shortest, setting.duration])
        self.lower, self.upper = self.points(np.array([lower, upper]), durations)
        self.lower[self.of_weights], self.upper[self.of_weights] = -np.inf, np.inf

        # Entries of one column share a step size: a control or a gain, the network, the duration.
        columns = len(span) * space.inputs
        of_table = np.tile(np.arange(columns), space.slices)
        of_duration = columns + bool(weight_count)
        self.column = np.concatenate(
            [of_table, np.full(weight_count, columns), [of_duration]]
        ).astype(int)

    def points(self, tables: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Any weights are 0."""
        points = np.zeros((len(tables), self.of_weights.stop + 1))
        self.table(points)[...] = (tables - self._zero) / self.span[:, None]
        points[:, -1] = np.log(durations / self.space.setting.duration)
        return points

    def point_of(self, values: np.ndarray, duration: float) -> np.ndarray:
        """The point of a protocol (slices, controls) without feedback."""
        table = np.zeros(self.shape)
        table[..., 0] = values
        return np.asarray(self.points(table[None], np.array([duration]))[0])

    def protocols(self, points: np.ndarray) -> Batch:
        space = self.space
        tables = self.table(points) * self.span[:, None] + self._zero
        durations = space.setting.duration * np.exp(points[:, -1])
        durations = np.clip(durations, space.shortest, space.setting.duration)
        batch = protocols_of(space, tables, durations, self.readings)
        if not self.weights:
            return batch
        network = self.weights.network(points[:, self.of_weights])
        spans = np.diag(self.span * (space.ranges > 0) * ~space.is_constant)
        gains = np.broadcast_to(spans, (*tables.shape[:2], *spans.shape))
        bounds = np.array([space.setting.lower, space.setting.upper])
        response = np.where(space.is_constant, batch.values, tables[..., 0]), gains, bounds, network
        return replace(
            batch, feedback=Feedback(space.measured_at, space.measurement_noise, *response)
        )

    def with_typical_values(self, batch: Batch) -> Batch:
        """Fills in one protocol's values. A network's are those that it plays for the mean
        readings."""
        if not (self.weights and batch.feedback):
            return batch
        controller = Controller(batch.feedback)
        values = []
        intervals = pairwise([*self.space.measured_at, self.space.slices])
        for reading, (first, last) in zip(self.readings[0], intervals, strict=True):
            controller.read(reading[:, None, None])
            values.append(controller.controls(slice(first, last))[..., 0, 0])
        return replace(batch, values=np.concatenate(values)[None])

    def table(self, points: np.ndarray) -> np.ndarray:
        return points[..., self.of_table].reshape(*points.shape[:-1], *self.shape)

    def reorder_slices(self, points: np.ndarray, source: np.ndarray) -> None:
        """Gives slice k of each point the values of its slice `source[k]`, in place."""
        tables = self.table(points)
        tables[...] = tables[..., source, :, :]

    @property
    def duration_mask(self) -> np.ndarray:
        return np.array([self.column == self.column[-1]], float)

    def with_table(self, point: np.ndarray, table: np.ndarray) -> np.ndarray:
        return np.append(table, point[self.of_table.stop :])

    def clip(self, points: np.ndarray, room: np.ndarray | float = 0) -> np.ndarray:
        return np.clip(points, self.lower - room, self.upper + room)

    def on_bounds(self, point: np.ndarray) -> np.ndarray:
        return (point <= self.lower) | (point >= self.upper)

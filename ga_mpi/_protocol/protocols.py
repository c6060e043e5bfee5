"""Protocols: one, one with feedback, and a batch of them as the simulations take it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sims import Setting

Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Protocol:
    """`values[k]` holds from `times[k]` to `times[k + 1]`; then the controls jump to `final`."""

    controls: tuple[str, ...]
    times: np.ndarray
    values: np.ndarray
    final: np.ndarray

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def _slice_at(self, t: float | np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.times, t, side="right") - 1, 0, len(self.values) - 1)

    def at(self, t: float | np.ndarray) -> np.ndarray:
        """The controls in force at time t, before the final jump."""
        return self.values[self._slice_at(t)]


@dataclass(frozen=True, eq=False)
class Policy(Protocol):
    """Feedback: on slice k the controls are `offsets[k] + gains[k] @ m`, held within `bounds`.

    m is the latest reading of `measurements`. They are read at the start of the slices
    `measured_at`, with Gaussian errors of size `noise`. `values` holds at typical readings.
    """

    measurements: tuple[str, ...]
    measured_at: np.ndarray
    noise: np.ndarray
    offsets: np.ndarray
    gains: np.ndarray
    bounds: np.ndarray

    def __call__(self, t: float, /, **readings: float) -> dict[str, float]:
        """The controls at time t, given the latest readings."""
        if set(readings) != set(self.measurements):
            raise TypeError(f"give these readings by name: {', '.join(self.measurements)}")
        k, m = self._slice_at(t), np.array([readings[name] for name in self.measurements])
        controls = np.clip(self.offsets[k] + self.gains[k] @ m, *self.bounds)
        return dict(zip(self.controls, controls.tolist(), strict=True))


@dataclass(frozen=True)
class Feedback:
    """A batch's feedback, named as in `Policy`. Offsets and gains have a row for each protocol."""

    measured_at: np.ndarray
    noise: np.ndarray
    offsets: np.ndarray
    gains: np.ndarray
    bounds: np.ndarray


@dataclass(frozen=True)
class Batch:
    times: np.ndarray  # (protocols, slices + 1)
    values: np.ndarray  # (protocols, slices, controls)
    final: np.ndarray  # (controls,), NaN where a control stays as the last slice leaves it
    feedback: Feedback | None = None

    @classmethod
    def in_equal_slices(cls, durations: np.ndarray, values: np.ndarray, final: np.ndarray) -> Self:
        slices = values.shape[1]
        return cls(durations[:, None] * (np.arange(slices + 1) / slices), values, final)

    @classmethod
    def of(cls, protocol: Protocol, setting: Setting) -> "Batch":
        """Under feedback, a control with a free final value ends where each trajectory left it."""
        feedback, final = None, protocol.final
        if isinstance(p := protocol, Policy):
            feedback = Feedback(p.measured_at, p.noise, p.offsets[None], p.gains[None], p.bounds)
            final = np.where(np.isnan(setting.final), np.nan, final)
        return cls(protocol.times[None], protocol.values[None], final, feedback)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        feedback = self.feedback
        if feedback:
            feedback = replace(feedback, offsets=feedback.offsets[rows], gains=feedback.gains[rows])
        return Batch(self.times[rows], self.values[rows], self.final, feedback)

    @property
    def final_values(self) -> np.ndarray:
        return np.where(np.isnan(self.final), self.values[:, -1], self.final)

    def protocol(self, row: int, controls: Names, measurements: Names = ()) -> Protocol:
        plain = controls, self.times[row], self.values[row], self.final_values[row]
        if not (f := self.feedback):
            return Protocol(*plain)
        response = f.offsets[row], f.gains[row], f.bounds
        return Policy(*plain, measurements, f.measured_at, f.noise, *response)

    def held_for(self, hold: float) -> "Batch":
        """With one more slice, in which the final controls are on."""
        if not hold:
            return self
        times = np.column_stack([self.times, self.times[:, -1] + hold])
        values = np.concatenate([self.values, self.final_values[:, None]], axis=1)
        if f := self.feedback:  # a free control goes on responding to the last reading
            free = np.isnan(self.final)
            offsets = np.concatenate([f.offsets, np.where(free, f.offsets[:, -1:], self.final)], 1)
            gains = np.concatenate([f.gains, f.gains[:, -1:] * free[:, None]], axis=1)
            f = replace(f, offsets=offsets, gains=gains)
        return Batch(times, values, self.final, f)

    def cut_at(self, cuts: np.ndarray) -> "Batch":
        """The same protocols, which must share their times, with further edges at `cuts`."""
        old = self.times[0]
        new = np.union1d(old, cuts)
        source = np.searchsorted(old, new[:-1], side="right") - 1
        if f := self.feedback:
            measured_at = np.searchsorted(new, old[f.measured_at])
            f = Feedback(measured_at, f.noise, f.offsets[:, source], f.gains[:, source], f.bounds)
        return Batch(np.tile(new, (len(self), 1)), self.values[:, source], self.final, f)

    def in_slices_of(self, longest: float) -> "Batch":
        """With each longer slice cut into equal ones."""
        edges = self.times[0]
        counts = np.ceil(np.diff(edges) / longest).astype(int)
        pieces = zip(edges[:-1], edges[1:], counts, strict=True)
        cuts = [np.linspace(first, last, count, endpoint=False) for first, last, count in pieces]
        return self.cut_at(np.concatenate(cuts))


def resample(protocol: Protocol, slices: int) -> np.ndarray:
    """The mean controls on each of so many equal slices."""
    edges = np.linspace(0, protocol.duration, slices + 1)
    areas = np.cumsum(np.diff(protocol.times)[:, None] * protocol.values, axis=0)
    at_edges = [np.interp(edges, protocol.times, np.append(0, area)) for area in areas.T]
    means = np.diff(np.column_stack(at_edges), axis=0) / np.diff(edges)[:, None]
    return np.clip(means, protocol.values.min(axis=0), protocol.values.max(axis=0))

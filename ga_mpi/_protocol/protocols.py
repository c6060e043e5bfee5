"""Protocols: one, one with feedback, and a batch of them as the simulations take it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ga_mpi._protocol.feedback import Controller, Feedback, Network
from sims import Setting

Names = tuple[str, ...]
_SAME_TIME = 1e-9  # of the duration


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

    def at(self, t: float | np.ndarray) -> np.ndarray:
        """The controls in force at time t, before the final jump."""
        return self.values[_slice_at(self, t)]


def _slice_at(protocol: Protocol, t: float | np.ndarray) -> np.ndarray:
    begun = np.searchsorted(protocol.times, t, side="right")
    return np.clip(begun - 1, 0, len(protocol.values) - 1)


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
        k = _slice_at(self, t)
        m = _in_order(self, readings)
        controls = np.clip(self.offsets[k] + self.gains[k] @ m, *self.bounds)
        return dict(zip(self.controls, controls.tolist(), strict=True))

    def controller(self) -> Callable[..., dict[str, float]]:
        """A function like the call above, for one trajectory, with any memory of its own."""
        return self


@dataclass(frozen=True, eq=False)
class NetworkPolicy(Policy):
    """Feedback by a network with a memory, whose outputs are m. See docs/feedback.md."""

    clock: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    rates: np.ndarray
    hidden: np.ndarray
    output: np.ndarray
    periodic: bool

    def __call__(self, t: float, /, **readings: float) -> dict[str, float]:
        raise TypeError("a network has a memory; call policy.controller() for each trajectory")

    def controller(self) -> Callable[..., dict[str, float]]:
        return _Player(self)


def _in_order(policy: Policy, readings: dict[str, float]) -> np.ndarray:
    if set(readings) != set(policy.measurements):
        raise TypeError(f"give these readings by name: {', '.join(policy.measurements)}")
    values = np.array([readings[name] for name in policy.measurements], float)
    if not np.isfinite(values).all():  # before it gets into any memory
        name = policy.measurements[int(np.isfinite(values).argmin())]
        fix = "keep the last controls, and call again with the next reading"
        raise ValueError(f"the reading {name} is {readings[name]}; {fix}")
    return values


def _feedback_of(policy: Policy) -> Feedback:
    network = None
    if isinstance(policy, NetworkPolicy):
        learned = (policy.rates, policy.hidden, policy.output)
        single = [np.array([array], np.float32) for array in learned]
        network = Network(policy.clock, policy.centre, policy.scale, *single)
    response = policy.offsets[None], policy.gains[None], policy.bounds
    return Feedback(policy.measured_at, policy.noise, *response, network)


class _Player:
    """A network on one trajectory. It takes the readings of its first call after each of the
    times at which one is due. A cycle's time may run on, or begin again at 0."""

    def __init__(self, policy: NetworkPolicy) -> None:
        self._policy = policy
        self._controller = Controller(_feedback_of(policy))
        self._edges = np.append(policy.measured_at, len(policy.values))
        self._time = np.inf
        self._due = 0, 0  # the period and the reading of the last call

    def __call__(self, t: float, /, **readings: float) -> dict[str, float]:
        policy, controller = self._policy, self._controller
        values = _in_order(policy, readings)
        if not np.isfinite(t):
            raise ValueError(f"the time is {t}; give a number")
        later = t + _SAME_TIME * policy.duration  # a time on an edge may have been rounded down
        period, within = divmod(later, policy.duration) if policy.periodic else (0, later)
        k = int(_slice_at(policy, within))
        due = int(period), int(np.searchsorted(policy.measured_at, k, side="right")) - 1
        if due != self._due or t < self._time:
            if controller.last is not None:  # it remembers the controls just before a reading
                end = self._edges[self._due[1] + 1]
                controller.controls(slice(end - 1, end))
            controller.read(values[:, None, None])
        self._time, self._due = t, due
        controls = controller.controls(slice(k, k + 1)).ravel()
        return dict(zip(policy.controls, controls.tolist(), strict=True))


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
        if isinstance(protocol, Policy):
            feedback = _feedback_of(protocol)
            final = np.where(np.isnan(setting.final), np.nan, final)
        return cls(protocol.times[None], protocol.values[None], final, feedback)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        feedback = self.feedback and self.feedback.of_protocols(rows)
        return Batch(self.times[rows], self.values[rows], self.final, feedback)

    @property
    def final_values(self) -> np.ndarray:
        return np.where(np.isnan(self.final), self.values[:, -1], self.final)

    def protocol(self, row: int, controls: Names) -> Protocol:
        """One row as a protocol without its feedback, which `Space.protocol_in` adds."""
        return Protocol(controls, self.times[row], self.values[row], self.final_values[row])

    def held_for(self, hold: float) -> "Batch":
        """The batch with one more slice, in which the final controls are on."""
        if not hold:
            return self
        times = np.column_stack([self.times, self.times[:, -1] + hold])
        values = np.concatenate([self.values, self.final_values[:, None]], axis=1)
        feedback = self.feedback
        if feedback:  # a free control goes on responding to the last reading
            slices = self.values.shape[1]
            is_fixed = ~np.isnan(self.final)
            feedback = feedback.of_slices(np.append(np.arange(slices), slices - 1))
            feedback.offsets[:, -1, is_fixed] = self.final[is_fixed]
            feedback.gains[:, -1, is_fixed] = 0
        return Batch(times, values, self.final, feedback)

    def cut_at(self, cuts: np.ndarray) -> "Batch":
        """The same protocols, which must share their times, with further edges at `cuts`."""
        old = self.times[0]
        new = np.union1d(old, cuts)
        source = np.searchsorted(old, new[:-1], side="right") - 1
        feedback = self.feedback
        if feedback:
            measured_at = np.searchsorted(new, old[feedback.measured_at])
            feedback = replace(feedback.of_slices(source), measured_at=measured_at)
        return Batch(np.tile(new, (len(self), 1)), self.values[:, source], self.final, feedback)

    def in_slices_of(self, longest: float) -> "Batch":
        """The batch with each longer slice cut into equal ones."""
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

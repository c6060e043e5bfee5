"""The protocols that a config allows: their controls, bounds, slices, rates and duration.

A step may be as large as a control's rate allows between the middles of its two slices. The
jumps at the two ends have half a slice each.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ga_mpi._protocol.protocols import Batch, NetworkPolicy, Policy, Protocol
from sims import Setting
from sims._model import Controls


def step_times(widths: np.ndarray) -> np.ndarray:
    """The time allowed for each of the slices + 1 steps."""
    padded = np.pad(widths, 1)
    return (padded[1:] + padded[:-1]) / 2


@dataclass(frozen=True)
class Space:
    controls: tuple[str, ...]  # in the model's order, which arrays follow
    columns: tuple[str, ...]  # in the config's order, which files follow
    declared: Controls  # by their own names, where a pattern has a column for each node
    is_constant: np.ndarray  # for each control: whether it has one value throughout
    setting: Setting
    slices: int
    rates: np.ndarray  # infinite where there is no limit
    free_edges: bool  # whether the slices of the result may differ in length
    timed: bool  # whether the duration is sought
    least_duration: float | None  # if that is within a range
    measurements: tuple[str, ...]
    measured_at: np.ndarray  # the slices that begin with a measurement; none without feedback
    measurement_noise: np.ndarray
    units: int  # the hidden ones of a feedback network, or 0

    @property
    def ranges(self) -> np.ndarray:
        return self.setting.upper - self.setting.lower

    @property
    def inputs(self) -> int:
        """The inputs of a control on a slice: a constant, and with linear feedback each
        measurement."""
        is_linear = len(self.measured_at) and not self.units
        return 1 + (len(self.measurements) if is_linear else 0)

    @property
    def latest_reading(self) -> np.ndarray:
        """The number of the last reading before each slice."""
        return np.searchsorted(self.measured_at, np.arange(self.slices), side="right") - 1

    @property
    def shortest(self) -> float:
        """The shortest duration that a search may try: long enough to reach the final values."""
        setting = self.setting
        if not self.timed:
            return setting.duration
        needed = np.nan_to_num(np.abs(setting.final - setting.initial) / self.rates).max()
        return float(np.clip(needed, setting.shortest, setting.duration))

    @property
    def first_duration(self) -> float:
        """The duration of the starting protocol."""
        longest = self.setting.duration
        return float(np.sqrt(self.shortest * longest)) if self.least_duration else longest

    def final_after(self, last: np.ndarray) -> np.ndarray:
        """The final values of a protocol that ends at `last`: a free control stays there."""
        return np.where(np.isnan(self.setting.final), last, self.setting.final)

    def protocol(self, times: np.ndarray, values: np.ndarray) -> Protocol:
        return Protocol(self.controls, times, values, self.final_after(values[-1]))

    def protocol_in(self, batch: Batch) -> Protocol:
        """The first of a batch, as a policy if it has feedback."""
        protocol = batch.protocol(0, self.controls)
        feedback = batch.feedback
        if not feedback:
            return protocol
        fields: dict[str, Any] = vars(protocol) | {
            "measurements": self.measurements,
            "measured_at": feedback.measured_at,
            "noise": feedback.noise,
            "offsets": feedback.offsets[0],
            "gains": feedback.gains[0],
            "bounds": feedback.bounds,
        }
        if not (network := feedback.network):
            return Policy(**fields)
        fields |= {"clock": network.clock, "centre": network.centre, "scale": network.scale}
        fields |= {"rates": network.rates[0], "hidden": network.hidden[0]}
        return NetworkPolicy(**fields, output=network.output[0], periodic=self.setting.periodic)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """(slices + 1, controls): the steps of one protocol, with both jumps."""
        first = self.setting.initial
        last = self.final_after(values[-1])
        if self.setting.periodic:  # each end has half of the step from one cycle to the next
            first = last = (values[0] + values[-1]) / 2
        return np.diff(np.vstack([first, values, last]), axis=0)

    def _limit_around(self, values: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """For cycles: halfway between the nearest slow enough ones above and below."""
        step = np.minimum(durations[:, None, None] / self.slices * self.rates, self.ranges)
        ramp = step * np.arange(3 * self.slices)[:, None]
        thrice = np.tile(values, (1, 3, 1))

        def below(levels: np.ndarray) -> np.ndarray:
            for _ in range(2):  # forwards, then backwards
                levels = (np.minimum.accumulate(levels - ramp, axis=1) + ramp)[:, ::-1]
            return levels[:, self.slices : 2 * self.slices]

        limited = np.clip(
            (below(thrice) - below(-thrice)) / 2, self.setting.lower, self.setting.upper
        )
        return np.where(np.isfinite(self.rates), limited, values)

    def limit_rates(self, values: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Follow `values` (protocols, slices, controls) as fast as allowed; arrive in time.

        A constant takes its mean.
        """
        if self.is_constant.any():
            values = np.where(self.is_constant, values.mean(axis=1, keepdims=True), values)
            values = np.clip(values, self.setting.lower, self.setting.upper)
        if np.isinf(self.rates).all():
            return values
        if self.setting.periodic:
            return self._limit_around(values, durations)
        shares = step_times(np.full(self.slices, 1 / self.slices))
        allowed = shares[:, None, None] * durations[:, None] * self.rates
        left = np.cumsum(allowed[::-1], axis=0)[::-1]
        limited = np.empty_like(values)
        now = self.setting.initial
        final = self.setting.final
        for k in range(self.slices):
            wanted = np.fmax(values[:, k], final - left[k + 1])
            wanted = np.fmin(wanted, final + left[k + 1])
            now = np.clip(wanted, now - allowed[k], now + allowed[k])
            limited[:, k] = now
        return limited

    def varying_constants(self, protocol: Protocol) -> list[str]:
        rows = np.vstack([protocol.values, protocol.final])
        varies = self.is_constant & (np.ptp(rows, axis=0) > 1e-6 * self.ranges)
        return [name for name, is_wrong in zip(self.controls, varies, strict=True) if is_wrong]

    def too_fast(self, protocol: Protocol) -> list[str]:
        """The controls that break their rate. A long slice earns no larger step than ours."""
        widths = np.minimum(np.diff(protocol.times), protocol.duration / self.slices)
        allowed = step_times(widths)[:, None] * self.rates * (1 + 1e-6)
        allowed += 2 * np.finfo(np.float32).eps * np.abs(protocol.values).max(axis=0)  # rounding
        broken = (np.abs(self.steps(protocol.values)) > allowed).any(axis=0)
        return [name for name, fast in zip(self.controls, broken, strict=True) if fast]

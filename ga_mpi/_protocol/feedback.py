"""Feedback in action: from readings to controls, for many protocols and trajectories at once.

    controls = clip(offsets[slice] + gains[slice] @ m)

For a linear policy m is the latest readings. Otherwise it is the outputs of a network.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

_COLUMNS_AT_ONCE = 1024  # slices × trajectories, which stay in the processor's cache


class Layers(NamedTuple):
    """What a network computes. Each is (protocols, rows, slices × count)."""

    hidden_inputs: np.ndarray
    output_inputs: np.ndarray  # the first rows are the hidden units
    outputs: np.ndarray


@dataclass(frozen=True)
class Network:
    """Its signals are the latest readings and the last controls, less `centre` and over `scale`.
    Its inputs z are the signals and their running averages. With c = clock[slice]:

        h = tanh(hidden @ [z, c]),        outputs = output @ [h, z², c ⊗ z]

    The last three arrays are learned, and have a row for each protocol.
    """

    clock: np.ndarray  # (slices, features)
    centre: np.ndarray
    scale: np.ndarray
    rates: np.ndarray  # (…, averages, signals): the share of a signal that enters its average
    hidden: np.ndarray  # (…, units, inputs + features)
    output: np.ndarray  # (…, controls, units + inputs + features × inputs)

    def layers(self, inputs: np.ndarray, slices: slice) -> Layers:
        """Each layer's values, for inputs (protocols, inputs, count)."""
        protocols, _, count = inputs.shape
        clock = np.repeat(self.clock[slices].T.astype(inputs.dtype), count, axis=1)
        clock = np.broadcast_to(clock, (protocols, *clock.shape))
        inputs = np.tile(inputs, clock.shape[2] // count)
        hidden_inputs = np.concatenate([inputs, clock], axis=1)
        units = np.tanh(self.hidden @ hidden_inputs)
        products = (clock[:, :, None] * inputs[:, None]).reshape(protocols, -1, clock.shape[2])
        output_inputs = np.concatenate([units, inputs**2, products], axis=1)
        return Layers(hidden_inputs, output_inputs, self.output @ output_inputs)


@dataclass(frozen=True)
class Feedback:
    """A batch's feedback, named as in `Policy`. Offsets and gains have a row for each protocol."""

    measured_at: np.ndarray
    noise: np.ndarray
    offsets: np.ndarray
    gains: np.ndarray
    bounds: np.ndarray
    network: Network | None = None

    def of_protocols(self, rows: slice | np.ndarray) -> "Feedback":
        network = self.network
        if network:
            learned = network.rates[rows], network.hidden[rows], network.output[rows]
            network = Network(network.clock, network.centre, network.scale, *learned)
        return replace(self, offsets=self.offsets[rows], gains=self.gains[rows], network=network)

    def of_slices(self, source: np.ndarray) -> "Feedback":
        """The same feedback with a copy of slice `source[k]` as its slice k."""
        network = self.network and replace(self.network, clock=self.network.clock[source])
        offsets, gains = self.offsets[:, source], self.gains[:, source]
        return replace(self, offsets=offsets, gains=gains, network=network)


def in_chunks(slices: slice, count: int) -> list[slice]:
    """So many at a time as a network takes."""
    size = max(_COLUMNS_AT_ONCE // count, 1)
    firsts = range(slices.start, slices.stop, size)
    return [slice(first, min(first + size, slices.stop)) for first in firsts]


class Controller:
    """It sees only what `read` is given, and remembers that from one period to the next."""

    readings: np.ndarray  # the latest, as (measurements, protocols, count)
    last: np.ndarray | None = None  # the latest controls, as (controls, protocols, count)

    def __init__(self, feedback: Feedback) -> None:
        self.feedback = feedback
        self._inputs: np.ndarray = np.empty(0)
        self._averages = np.zeros((), np.float32)

    def read(self, readings: np.ndarray) -> None:
        self.readings = readings
        if network := self.feedback.network:
            self._remember(network, self._signals(network))

    def _signals(self, network: Network) -> np.ndarray:
        """(protocols, signals, count). Before any controls were set, they count as `centre`."""
        known = self.readings if self.last is None else np.concatenate([self.readings, self.last])
        signals = np.zeros((known.shape[1], len(network.centre), known.shape[2]), np.float32)
        rows = slice(len(known))
        deviations = known.swapaxes(0, 1) - network.centre[rows, None]
        signals[:, rows] = deviations / network.scale[rows, None]
        return signals

    def _remember(self, network: Network, signals: np.ndarray) -> None:
        news = signals[:, None] - self._averages
        self._averages = self._averages + network.rates[..., None] * news
        averages = self._averages.reshape(len(signals), -1, signals.shape[2])
        self._inputs = np.concatenate([signals, averages], axis=1)

    def _outputs(self, network: Network, slices: slice) -> np.ndarray:
        """(controls, slices, protocols, count)"""
        protocols, _, count = self._inputs.shape
        chunks = [network.layers(self._inputs, each).outputs for each in in_chunks(slices, count)]
        outputs = np.concatenate(chunks, axis=2).reshape(
            protocols, len(network.output[0]), -1, count
        )
        return outputs.transpose(1, 2, 0, 3)

    def _unclipped(self, slices: slice) -> np.ndarray:
        feedback = self.feedback
        if feedback.network:
            drives = self._outputs(feedback.network, slices)[:, :, None]
        else:
            drives = self.readings
        controls = feedback.offsets[:, slices].transpose(1, 2, 0)[..., None]
        gains = feedback.gains[:, slices].transpose(3, 1, 2, 0)[..., None]
        for gain, drive in zip(gains, drives, strict=True):
            controls = controls + gain * drive
        return controls

    def controls(self, slices: slice) -> np.ndarray:
        """(slices, controls, protocols, count), until the next reading at most."""
        lower, upper = self.feedback.bounds[..., None, None]
        controls = np.clip(self._unclipped(slices), lower, upper)
        self.last = controls[-1]
        return np.asarray(controls)

"""The gradient for every weight of a feedback network, from two runs of any model.

The twins share their noise. In one of them, each output on each slice is nudged by ±σ at random,
with the sign ε. If that changes an observable by ΔC, then ⟨ΔC ε⟩ / σ is its derivative for this
output, with all that follows from it (Williams, Mach. Learn. 8, 229, 1992; Fiete and Seung, Phys.
Rev. Lett. 97, 048104, 2006). Backpropagation carries that to the weights.

For one nudge, the others are noise. Most of it is the work of switching them on and off, so where
a model knows that, it is taken out.
"""

from typing import NamedTuple

import numpy as np

from ga_mpi._ground import Sums
from ga_mpi._protocol import Controller, Feedback, Network, in_chunks

_MOMENTS = "hidden_inputs", "output_inputs", "unit_slopes"
EXPLORED = "by_offsets", "by_rates", "by_hidden", "by_output", *_MOMENTS
_AT_A_BOUND = 0.05  # the weight of such an example
_FLIPS = 1  # of a nudge's sign between two readings, on average
_EXAMPLES = 64  # trajectories of a block, that show what the layers' inputs are like


class _Nudged(NamedTuple):
    """What happened on the slices after one reading. Each array begins with the protocols."""

    slices: slice
    inputs: np.ndarray  # (…, inputs, count)
    by_rates: np.ndarray  # (…, averages, signals, count): the averages' derivatives
    signs: np.ndarray  # (…, controls, slices, count): ε, or 0 where a bound undid the nudge
    cost: np.ndarray | float = 0  # (observables, …, count): of switching it on and off


class Explorer(Controller):
    """The twin that is nudged."""

    unnudged: np.ndarray  # what `last` would have been

    def __init__(self, feedback: Feedback, nudge: float, rng: np.random.Generator) -> None:
        """`nudge` is σ, in spans of the controls."""
        super().__init__(feedback)
        self._nudge, self._rng = nudge, rng
        self._by_rates = np.zeros((), np.float32)
        self._history: list[_Nudged] = []

    def _remember(self, network: Network, signals: np.ndarray) -> None:
        kept = 1 - network.rates[..., None]
        self._by_rates = kept * self._by_rates + (signals[:, None] - self._averages)
        super()._remember(network, signals)

    def _signs(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The signs until the next reading, and the sum of each slice's correlations with them all.

        Nothing new is learned in between, so a sign may last. Fewer signs are less noise.
        """
        slices, controls, _, count = shape
        chances = np.full((slices, 1, 1, 1), min(_FLIPS / slices, 0.5))
        chances[0] = 0.5
        flips = self._rng.random((slices, controls, 1, count), np.float32) < chances
        signs = np.cumprod(1 - 2 * flips.astype(np.int8), axis=0, dtype=np.int8)
        apart = np.abs(np.subtract.outer(range(slices), range(slices)))
        correlations = (1 - 2 * chances.flat[-1]) ** apart
        return signs, correlations.sum(axis=1, dtype=np.float32)[:, None, None, None]

    def _unclipped(self, slices: slice) -> np.ndarray:
        controls = super()._unclipped(slices)
        # A network's gains are the spans, on the diagonal.
        nudges = (
            self._nudge * self.feedback.gains[:, slices].sum(axis=3).transpose(1, 2, 0)[..., None]
        )
        signs, persistence = self._signs(controls.shape)
        lower, upper = self.feedback.bounds[..., None, None]
        is_felt = (lower - nudges < controls) & (controls < upper + nudges) & (nudges > 0)
        felt = (signs * is_felt / persistence).transpose(2, 1, 0, 3)
        self.unnudged = np.clip(controls[-1], lower, upper)
        self._history.append(_Nudged(slices, self._inputs, self._by_rates, felt))
        return np.asarray(controls + nudges * signs)

    def note_cost(self, cost: np.ndarray) -> None:
        """Notes the direct cost of the last nudge. It is of use only if no other came since the
        reading."""
        last = self._history[-1]
        if last.slices.stop == last.slices.start + 1:
            self._history[-1] = last._replace(cost=cost)

    def gradient_sums(self, changes: np.ndarray) -> Sums:
        """The sums for the changes ΔC as (observables, protocols, count), over those first `count`
        trajectories."""
        network, count = self.feedback.network, changes.shape[2]
        assert network
        changes = changes - sum(each.cost for each in self._history)
        # The mean change is the same for either sign, and would only add noise.
        changes = (changes - changes.mean(axis=2, keepdims=True)) * count / max(count - 1, 1)
        arrays = {"offsets": self.feedback.offsets, "rates": network.rates}
        arrays |= {"hidden": network.hidden, "output": network.output}
        sums = {name: np.zeros((len(changes), *array.shape)) for name, array in arrays.items()}
        moments = dict.fromkeys(_MOMENTS, np.zeros(()))
        for slices, inputs, by_rates, signs, cost in self._history:
            weights = ((changes + cost) / self._nudge).astype(np.float32)[:, :, None, None]
            for chunk in in_chunks(slices, count):
                within = slice(chunk.start - slices.start, chunk.stop - slices.start)
                own_signs = signs[:, :, within, :count]
                by_outputs = weights * own_signs
                sums["offsets"][:, :, chunk] += by_outputs.sum(axis=4).mT
                is_felt = np.asarray(own_signs.any(axis=1))
                found = _backpropagate(network, inputs[..., :count], chunk, by_outputs, is_felt)
                sums["hidden"] += found.hidden
                sums["output"] += found.output
                by_averages = found.inputs[:, :, len(network.centre) :]
                by_averages = by_averages.reshape(*sums["rates"].shape, count)
                sums["rates"] += (by_averages * by_rates[..., :count]).sum(axis=4)
                for name in moments:
                    moments[name] = moments[name] + found.moments[name]
        spans = self.feedback.gains.sum(axis=3)
        sums["offsets"] /= np.where(spans > 0, spans, 1)
        return {f"by_{name}": array.swapaxes(0, 1) for name, array in sums.items()} | moments


class _Derivatives(NamedTuple):
    """Each array begins with (observables, protocols)."""

    hidden: np.ndarray
    output: np.ndarray
    inputs: np.ndarray
    moments: Sums  # sums of products: of each layer's inputs, and of the slopes of tanh


def _backpropagate(
    network: Network, inputs: np.ndarray, slices: slice, by_outputs: np.ndarray, is_felt: np.ndarray
) -> _Derivatives:
    """Backpropagates derivatives (observables, protocols, controls, slices, count) by the
    outputs."""
    layers = network.layers(inputs, slices)
    clock = network.clock[slices].astype(np.float32)
    units, (_, input_count, count) = network.hidden.shape[1], inputs.shape
    leading = by_outputs.shape[:2]
    by_outputs = by_outputs.reshape(*by_outputs.shape[:3], -1)
    by_output_inputs = network.output.mT @ by_outputs
    unit_slopes = 1 - layers.output_inputs[:, :units] ** 2
    by_units = by_output_inputs[:, :, :units] * unit_slopes

    by_inputs = network.hidden[..., :input_count].mT @ by_units
    by_inputs = by_inputs.reshape(*leading, input_count, -1, count)
    by_products = by_output_inputs[:, :, units:].reshape(*leading, -1, *by_inputs.shape[2:])
    by_inputs += by_products[:, :, 0] * 2 * inputs[:, :, None]
    for feature, values in enumerate(clock.T, 1):
        by_inputs += by_products[:, :, feature] * values[:, None]

    # Where a bound holds the controls, the outputs matter little.
    counts = np.where(is_felt[:, None, :, :_EXAMPLES], 1, _AT_A_BOUND).astype(np.float32) ** 0.5
    moments = {}
    for name, rows in zip(_MOMENTS, (*layers[:2], unit_slopes), strict=True):
        examples = rows.reshape(*rows.shape[:2], -1, count)[..., :_EXAMPLES] * counts
        examples = examples.reshape(*rows.shape[:2], -1)
        moments[name] = examples @ examples.mT
    by_hidden, by_output = by_units @ layers.hidden_inputs.mT, by_outputs @ layers.output_inputs.mT
    return _Derivatives(by_hidden, by_output, by_inputs.sum(axis=3), moments)

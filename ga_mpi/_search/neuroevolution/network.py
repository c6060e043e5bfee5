"""The neural network that turns a genome into a protocol.

With u = t / duration, hidden unit j is a step tanh(w_j (u − b_j)) that can move and sharpen.
The output layer sees these, u and a constant. Its output, in units of each control's span, is
added to the starting protocol and clipped to the bounds. The zero genome gives zero output.
With feedback, further outputs are gains that multiply the standardised measurements.

A genome is: the steps' shifts, their sharpenings, the output weights, and log duration if sought.
"""

import numpy as np

from ga_mpi._ground import Record
from ga_mpi._protocol import Space

_OVERSHOOT = 0.25  # how far past a bound, in spans, an output is left alone
_DURATION_GENE = 0.3  # change of log duration per unit


class Network:
    def __init__(self, space: Space, units: int, state: Record) -> None:
        """The state has the starting protocol as `base`, (slices, controls). It may say which of
        the `outputs` each control has, and give a `span` in place of the controls' ranges."""
        self._space, self._setting, self._units = space, space.setting, units
        self._base = state["base"]
        self.span = state.get("span", space.ranges)
        self._output = state.get("outputs", np.arange(len(space.controls)))
        self.grain = 0.0  # of the duration's gene, so that mutants can share a duration
        self._inputs = space.inputs
        self._shape = self._units + 2, len(space.controls), self._inputs
        self._weights = slice(2 * self._units, 2 * self._units + int(np.prod(self._shape)))
        self.size = self._weights.stop + self._space.timed

    def _features(self, genomes: np.ndarray) -> np.ndarray:
        """(genomes, slices, units + 2), scaled so that mutations act alike at any size."""
        n, slices = self._units, self._space.slices
        u = (np.arange(slices)[:, None] + 0.5) / slices
        shift, sharpening = genomes[:, None, :n], genomes[:, None, n : 2 * n]
        sharpness = np.exp(np.clip(sharpening, -9, 9))
        steps = np.tanh(sharpness * (n * u - np.arange(n) - 0.5 - shift / 2))
        direct = np.broadcast_to(np.hstack([np.ones_like(u), 2 * u - 1]), (len(genomes), len(u), 2))
        return np.concatenate([steps, direct], axis=2) * 0.5 / np.sqrt(n + 2)

    def _outputs(self, genomes: np.ndarray) -> np.ndarray:
        """(genomes, slices, controls, inputs), in spans."""
        weights = genomes[:, self._weights].reshape(len(genomes), self._shape[0], -1)
        outputs = (self._features(genomes) @ weights).reshape(len(genomes), -1, *self._shape[1:])
        return outputs.take(self._output, axis=2)

    def _durations(self, genomes: np.ndarray) -> np.ndarray:
        space, longest = self._space, self._setting.duration
        if not space.timed:
            return np.full(len(genomes), longest)
        genes = np.round(genomes[:, -1] / self.grain) * self.grain if self.grain else genomes[:, -1]
        genes = np.minimum(genes, self._gene_of(longest))
        wanted = space.first_duration * np.exp(_DURATION_GENE * genes)
        return np.clip(wanted, space.shortest, longest)

    def _gene_of(self, duration: float) -> float:
        return float(np.log(duration / self._space.first_duration) / _DURATION_GENE)

    def tables(self, genomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(genomes, slices, controls, inputs) and the durations. The first input's entry is the
        control itself, not yet clipped, and those of the others are gains."""
        tables = self._outputs(genomes) * self.span[:, None]
        tables[..., 0] += self._base
        return tables, self._durations(genomes)

    def _shifted(self, genomes: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The genomes whose output weights best make this `change` (genomes, slices, outputs)."""
        features = self._features(genomes)
        ridge = 1e-4 * self._space.slices / self._units * np.eye(self._shape[0])
        gram = features.mT @ features + ridge
        step = np.zeros((len(genomes), *self._shape))
        step[..., 0] = np.linalg.solve(gram, features.mT @ change)
        shifted = genomes.copy()
        shifted[:, self._weights] += step.reshape(len(genomes), -1)
        return shifted

    def rein_in(self, genomes: np.ndarray) -> np.ndarray:
        """Draw back outputs far past a bound, where no mutation would change the protocol."""
        span = np.where(self.span, self.span, 1)
        level = (self._base - self._setting.lower) / span + self._outputs(genomes)[..., 0]
        top = np.where(self.span, self._space.ranges / span, 1)
        change = (np.clip(level, -_OVERSHOOT, top + _OVERSHOOT) - level) / 2
        reined = self._shifted(genomes, change.take(np.argsort(self._output), axis=2))
        if self._space.timed:
            least = self._gene_of(self._space.shortest) if self._space.least_duration else -np.inf
            reined[:, -1] = np.clip(reined[:, -1], least, self._gene_of(self._setting.duration))
        return reined

    def diverse(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The zero genome, then waves of random phase, each faster than the last.

        A cycle repeats anyway, so it gets one wave. Durations are spread over their range.
        """
        u = np.linspace(0, 1, len(self._base))[:, None]
        periods = np.linspace(0, self._units / 3, count)[:, None, None]
        periods = np.ones_like(periods) if self._setting.periodic else periods
        phases = rng.random((count, 1, self._base.shape[1]))
        waves = 0.6 * np.sin(2 * np.pi * (periods * u + phases))
        genomes = self._shifted(np.zeros((count, self.size)), waves)
        if self._space.least_duration:
            genomes[:, -1] = np.linspace(-1, 1, count) * 0.7 * self._gene_of(self._setting.duration)
        genomes[0] = 0
        return genomes

"""A feedback network's weights as one vector: the rates' logits, and then its two layers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ga_mpi._ground import Sums
from ga_mpi._protocol import Network, Space

_END = 0.08  # the share of the duration in which a protocol feels its start or its end
_FIRST_MEMORIES = 0.05, 0.25  # of the running averages, as shares of the duration
_LONGEST_IN_A_CYCLE = 0.3  # the same
_FIRST_SIZE = 2  # of a hidden unit's argument
# Beside the output layer's: the hidden layer's effect on the outputs, and a rate's logit.
_HIDDEN_STEP, _RATE_STEP = 2, 2
_LEAST_EFFECT = 0.02  # of a unit's argument on the outputs; it limits the steps of an idle unit
_DAMPING = 0.005  # of the inputs' covariance, as a share of its mean eigenvalue
Whitening = Callable[[np.ndarray], np.ndarray]


class Parts(NamedTuple):
    rates: np.ndarray
    hidden: np.ndarray
    output: np.ndarray


def _clock(space: Space) -> np.ndarray:
    """(slices, features): what a network knows of the time."""
    slices = np.arange(space.slices)
    time = (slices + 0.5) / space.slices
    features = [np.ones_like(time)]
    if space.setting.periodic:
        features += [np.cos(2 * np.pi * time), np.sin(2 * np.pi * time)]
    else:
        features += [2 * time - 1, np.exp(-time / _END), np.exp((time - 1) / _END)]
    since_reading = slices - space.measured_at[space.latest_reading]
    if since_reading.any():
        features.append(2 * since_reading / since_reading.max() - 1)
    return np.column_stack(features)


def _inverse_root(moments: np.ndarray, least: float) -> np.ndarray:
    """Over the root of its size, so that a step of 1 in every entry has a length of 1."""
    if not np.isfinite(moments).all():
        moments = np.eye(len(moments))
    variances, axes = np.linalg.eigh(moments)
    damped = np.abs(variances) + _DAMPING * variances.mean() + least
    return np.asarray(axes / np.sqrt(len(moments) * damped) @ axes.T)


class Weights:
    def __init__(self, space: Space, span: np.ndarray, typical_readings: np.ndarray) -> None:
        """`typical_readings` holds each measurement's mean and spread."""
        self._clock = _clock(space)
        self._centre = np.append(typical_readings[0], space.setting.initial)
        self._scale = np.append(typical_readings[1], span / 2)
        readings = np.array(_FIRST_MEMORIES) * len(space.measured_at)
        self._first_logits = logit(1 / (2 + readings))[:, None]
        # A cycle is repeated only a few times before it counts, so its memory must be short.
        is_cycle = space.setting.periodic
        longest = _LONGEST_IN_A_CYCLE * len(space.measured_at)
        self._least_rate = 1 / (1 + longest) if is_cycle else 0
        signals = len(self._centre)
        features = self._clock.shape[1]
        self._inputs = signals * (1 + len(_FIRST_MEMORIES))
        self._shapes = (
            (len(_FIRST_MEMORIES), signals),
            (space.units, self._inputs + features),
            (len(span), space.units + (1 + features) * self._inputs),
        )
        self.sizes = [rows * columns for rows, columns in self._shapes]

    def parts(self, weights: np.ndarray) -> Parts:
        """Views of vectors (…, weights)."""
        pieces = np.split(weights, np.cumsum(self.sizes)[:-1], axis=-1)
        leading = weights.shape[:-1]
        pairs = zip(pieces, self._shapes, strict=True)
        return Parts(*(piece.reshape(*leading, *shape) for piece, shape in pairs))

    def _joined(self, *parts: np.ndarray) -> np.ndarray:
        return np.concatenate([part.reshape(*part.shape[:-2], -1) for part in parts], axis=-1)

    def network(self, weights: np.ndarray) -> Network:
        logits, hidden, output = self.parts(weights)
        shares = expit(self._first_logits + logits)
        learned = self._least_rate + (1 - self._least_rate) * shares, hidden, output
        single = [np.ascontiguousarray(array, np.float32) for array in learned]
        return Network(self._clock, self._centre, self._scale, *single)

    def first(self, rng: np.random.Generator) -> np.ndarray:
        """Its hidden units are random, and its outputs 0."""
        weights = np.zeros(sum(self.sizes))
        hidden = self.parts(weights).hidden
        hidden[:] = rng.normal(0, _FIRST_SIZE / np.sqrt(hidden.shape[1]), hidden.shape)
        return weights

    def mutated(self, weights: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
        """A mutant whose outputs differ by about so many spans."""
        mutant = weights.copy()
        output = self.parts(mutant).output
        output += rng.normal(0, size / np.sqrt(output.shape[1]), output.shape)
        return mutant

    def gradients(self, weights: np.ndarray, found: Sums) -> np.ndarray:
        """(observables, weights), from what exploration found for one protocol."""
        shares = expit(self._first_logits + self.parts(weights).rates)
        by_logits = found["by_rates"] * (1 - self._least_rate) * shares * (1 - shares)
        return self._joined(by_logits, found["by_hidden"], found["by_output"])

    def whitening(self, weights: np.ndarray, found: Sums) -> Whitening:
        """A symmetric map from coordinates in which every entry changes the outputs about as much,
        and in a way of its own. Steps in those follow the natural gradient, with Kronecker's
        factors for each layer (Martens and Grosse, 2015)."""
        samples = found["hidden_inputs"][self._inputs, self._inputs]  # the sum of 1 × 1
        of_hidden = _inverse_root(found["hidden_inputs"] / samples, 0)
        of_output = _inverse_root(found["output_inputs"] / samples, 0)
        from_units = self.parts(weights).output[:, : len(found["unit_slopes"])]
        effects = from_units.T @ from_units * found["unit_slopes"] / samples
        of_units = _HIDDEN_STEP * _inverse_root(effects, _LEAST_EFFECT**2)

        def apply(vectors: np.ndarray) -> np.ndarray:
            logits, hidden, output = self.parts(vectors)
            return self._joined(
                _RATE_STEP * logits, of_units @ hidden @ of_hidden, output @ of_output
            )

        return apply

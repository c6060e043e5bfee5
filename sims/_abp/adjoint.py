"""The adjoint of the spectral solver, in the symbols of spectrum.py.

The modes obey φ′ = (−N + s λ k B) φ with N = n². Let a be the gradient of a result with respect to
φ(t). B is antisymmetric once mode 0 has half the weight, so ψ = a / weight obeys the same equation
backwards in time, with the drive reversed. With c = a·kBφ and M(t) = ∫ c s λ dt over all the past,

    ∂/∂λ = ∫ c s dt,        ∂/∂κ = −∫ M dt,        ∂/∂length = (c s λ − a·Nφ − κ M) at its end.

The variance v = σ² obeys v′ = 2 − 2κv, and adds −2 ∫ s² v dt and s² v′ to the last two.
"""

import numpy as np

from sims._abilities import Gradient
from sims._abp.spectrum import SpectralSolver, adjoint_products, modes_at_every_step


def _integrals(h: np.ndarray, values: list[np.ndarray], rates: list[np.ndarray]) -> np.ndarray:
    """Over each step, from both its ends: the trapezoidal rule with its end correction."""
    return np.asarray(h / 2 * (values[0] + values[1]) + h**2 / 12 * (rates[0] - rates[1]))


class History:
    """The modes at every step of one protocol."""

    def __init__(self, solver: SpectralSolver, lengths: np.ndarray, controls: np.ndarray) -> None:
        counts = np.maximum(np.ceil(lengths / solver.step), 1).astype(int)
        self._solver = solver
        self._firsts = np.cumsum(counts) - counts
        self._h, self._kappa, self._speed = np.repeat(
            [lengths / counts, *controls.T], counts, axis=1
        )
        decay = np.append(0, np.cumsum(self._h * self._kappa))
        self._s = np.exp(decay - decay[-1])  # before the first step, and after each
        # s² v gains 2 s² dt.
        gains = 2 * self._h * self._s[1:] ** 2 * _mean_decay(2 * self._kappa * self._h)
        self._spread = np.cumsum(np.append(self._s[0] ** 2 / solver.initial[0], gains))
        growth = np.exp(self._kappa * self._h / 2)
        self._steps = np.column_stack([self._h, self._s[:-1] * self._speed, growth])
        first = np.ascontiguousarray(solver.initial_modes(solver.k * self._s[0]))
        self._modes = modes_at_every_step(first, solver.k, self._steps)
        self._envelope = np.exp(-self._spread[-1] * solver.k**2 / 2)
        self.spectrum = self._modes[-1, :-1] * self._envelope

    def gradient(self, by_spectrum: np.ndarray) -> Gradient:
        h, kappa, speed, s, k = self._h, self._kappa, self._speed, self._s, self._solver.k
        psi = np.zeros_like(self._modes[0])
        psi[:-1] = by_spectrum * self._envelope
        psi[0] *= 2
        c, c_rate, damping = adjoint_products(psi, self._modes, k, self._steps).T
        psi[0] /= 2
        before_start = np.sum(psi * k * s[0] * self._solver.initial_modes(k * s[0], 1))

        ends = slice(None, -1), slice(1, None)
        pushes = [(c * s)[end] for end in ends]
        push_rates = [
            (c_rate * s)[end] + kappa * push for end, push in zip(ends, pushes, strict=True)
        ]
        by_speed = _integrals(h, pushes, push_rates)
        past = np.cumsum(np.append(before_start, speed * by_speed))
        by_kappa = -_integrals(h, [past[end] for end in ends], [speed * push for push in pushes])
        by_length = speed * pushes[1] - damping[1:] - kappa * past[1:]

        by_variance = -np.sum(by_spectrum * self.spectrum * k**2) / 2
        spreads = [self._spread[end] for end in ends]
        spread_rates = [2 * s[end] ** 2 for end in ends]
        by_kappa -= 2 * by_variance * _integrals(h, spreads, spread_rates)
        by_length += by_variance * (spread_rates[1] - 2 * kappa * spreads[1])
        by_controls = np.add.reduceat(np.column_stack([by_kappa, by_speed]), self._firsts)
        return Gradient(by_controls, by_length[np.append(self._firsts[1:], len(h)) - 1])


def _mean_decay(x: np.ndarray) -> np.ndarray:
    """(1 − exp(−x)) / x"""
    return np.divide(-np.expm1(-x), x, out=np.ones_like(x), where=x > 0)

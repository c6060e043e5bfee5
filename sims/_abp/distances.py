"""Distances from one particle's distribution of (r, χ) to a steady state.

P is even in χ, so only |χ| is kept. The exact and the sampled method use the same bins.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import roots_legendre

from sims._abp.spectrum import SpectralSolver
from sims._kernels import kernel
from sims._model import State

_RINGS, _SECTORS = 25, 12  # the histogram behind `delta`
_POINTS, _FIRST, _SPACING = 75, 0.001, 0.04999  # the radial grid of NESTbench25


@kernel
def _count(position: np.ndarray, turns: np.ndarray, ring_width: float) -> np.ndarray:
    counts = np.zeros((len(position), _RINGS * _SECTORS + _POINTS))
    sector_edges = np.cos(np.arange(1, _SECTORS) * math.pi / _SECTORS)
    cos = np.cos(2 * math.pi * turns)
    sin = np.sin(2 * math.pi * turns)
    for p in range(len(position)):
        for i in range(len(turns)):
            x, y = position[p, i, 0], position[p, i, 1]
            r = math.sqrt(x * x + y * y)
            along = x * cos[i] + y * sin[i]
            if r < _RINGS * ring_width:
                sector = 0
                for edge in range(_SECTORS - 1):
                    sector += along < r * sector_edges[edge]
                counts[p, min(int(r / ring_width), _RINGS - 1) * _SECTORS + sector] += 1
            if 0 <= (r - _FIRST) / _SPACING < _POINTS:
                counts[p, _RINGS * _SECTORS + int((r - _FIRST) / _SPACING)] += 1
    return counts


def _project(spectra: np.ndarray, radial: np.ndarray, angular: np.ndarray) -> np.ndarray:
    """(protocols, r × χ) from spectra, a radial basis and an angular one (modes, χ)."""
    terms = np.matmul(spectra.transpose(1, 0, 2), radial)
    return (terms.reshape(len(terms), -1).T @ angular).reshape(len(spectra), -1)


class Distances:
    def __init__(self, solver: SpectralSolver) -> None:
        self.solver = solver
        self._ring_width = solver.target_radius / _RINGS

    @cached_property
    def _bins(self) -> tuple[np.ndarray, np.ndarray]:
        """The bases that give each bin's probability."""
        nodes, weights = roots_legendre(6)
        r = self._ring_width * (np.arange(_RINGS)[:, None] + (nodes + 1) / 2)
        n = np.arange(self.solver.modes)[:, None]
        edges = np.linspace(0, 1, _SECTORS + 1)
        radial = self.solver.radial_basis(r) @ weights * self._ring_width / 2
        return radial, np.diff(edges * np.sinc(n * edges))

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for a grid that is fine and wide enough to stand for the integral."""
        width, sectors = self.solver.narrowest / 7, 3 * self.solver.modes
        radial = self.solver.radial_basis(np.arange(width / 2, self.solver.radius, width)) * width
        radial[..., 0] *= 11 / 12  # the midpoint rule's end correction, since P grows like r
        chi = (np.arange(sectors) + 0.5) * math.pi / sectors
        return radial, np.cos(np.arange(self.solver.modes)[:, None] * chi) / sectors

    @cached_property
    def _points(self) -> np.ndarray:
        return self.solver.radial_basis(_FIRST + _SPACING * (np.arange(_POINTS) + 0.5))[0]

    def _targets(self, final: np.ndarray) -> np.ndarray:
        return np.array([self.solver.steady(*controls) for controls in final.tolist()])

    def _named(self, bins: np.ndarray, variation: np.ndarray, radial: np.ndarray) -> State:
        density = bins / (self._ring_width * 2 * math.pi / _SECTORS)
        return {
            "delta": np.mean(density**2, axis=1),
            "total_variation": variation / 2,
            "radial_mse": np.mean(radial**2, axis=1),
        }

    def of_spectra(self, spectra: np.ndarray, final: np.ndarray) -> State:
        excess = spectra - self._targets(final)
        variation = np.abs(_project(excess, *self._cells)).sum(axis=1)
        return self._named(_project(excess, *self._bins), variation, excess[:, 0] @ self._points)

    def with_gradient(
        self, name: str, spectrum: np.ndarray, final: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """One distance, and its derivative with respect to the spectrum."""
        excess = spectrum - self.solver.steady(*final.tolist())
        if name == "radial_mse":
            radial = excess[0] @ self._points
            gradient = np.zeros_like(excess)
            gradient[0] = 2 * self._points @ radial / len(radial)
            return float(np.mean(radial**2)), gradient
        radial, angular = self._cells if name == "total_variation" else self._bins
        shares = _project(excess[None], radial, angular).reshape(radial.shape[2], -1)
        if name == "total_variation":
            value = np.abs(shares).sum() / 2
            by_share = np.sign(shares) / 2
        else:
            weight = 1 / (self._ring_width * 2 * math.pi / _SECTORS) ** 2 / shares.size
            value = weight * np.sum(shares**2)
            by_share = 2 * weight * shares
        return float(value), (radial @ (angular @ by_share.T)[..., None])[..., 0]

    def histograms(self, state: State) -> np.ndarray:
        position = np.ascontiguousarray(state["position"][:, :, 0])
        return _count(position, state["turns"][0, :, 0].astype(float), self._ring_width)

    def of_histograms(self, shares: np.ndarray, final: np.ndarray) -> State:
        targets = self._targets(final)
        bins = shares[:, :-_POINTS] - _project(targets, *self._bins)
        variation = np.abs(bins).sum(axis=1) + np.abs(bins.sum(axis=1))  # the rest lies outside
        return self._named(
            bins, variation, shares[:, -_POINTS:] / _SPACING - targets[:, 0] @ self._points
        )

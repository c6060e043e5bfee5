"""Means and covariances as weights on a few fixed points.

The mean of any quadratic function is a weighted sum of its values at these probes. So the weights
stand for the moments, and every expression is simply evaluated at the probes.
"""

import itertools

import numpy as np

from sims._model import State


class Probes:
    """The points, and the monomials z_i z_j on them, where z_0 = 1 and z = (x − centre) / unit."""

    def __init__(self, centre: State, unit: State) -> None:
        self._centre = centre
        self._unit = unit
        size = len(centre)
        pairs = itertools.combinations_with_replacement(range(size + 1), 2)
        self._i, self._j = np.array([*pairs]).T
        axes = np.vstack([np.zeros(size), np.eye(size)])
        z = np.where((self._i == self._j)[:, None], -axes[self._i], axes[self._i] + axes[self._j])
        self.points = {name: centre[name] + unit[name] * z[:, k] for k, name in enumerate(centre)}
        self._to_weights = np.linalg.inv(self._monomials(self.points))
        # The monomials' first derivatives and half their second ones, for Itô's formula.
        full = self._scaled(self.points)
        self.slopes, self.curvatures = {}, {}
        for k, name in enumerate(centre, 1):
            is_i, is_j = (self._i == k)[:, None], (self._j == k)[:, None]
            self.slopes[name] = (
                self._to_weights @ (is_i * full[self._j] + is_j * full[self._i]) / unit[name]
            )
            self.curvatures[name] = self._to_weights @ (is_i * is_j * full[0]) / unit[name] ** 2

    def __len__(self) -> int:
        return len(self._i)

    def _scaled(self, points: State) -> np.ndarray:
        z = [(points[name] - self._centre[name]) / self._unit[name] for name in self._centre]
        return np.stack(np.broadcast_arrays(1.0, *z), axis=-2)

    def _monomials(self, points: State) -> np.ndarray:
        z = self._scaled(points)
        return np.asarray(z[..., self._i, :] * z[..., self._j, :])

    def gaussian(self, covariance: np.ndarray) -> np.ndarray:
        """The weights of one about the centre. Variables beyond the covariance have no spread."""
        unit = np.array([*self._unit.values()])
        second = np.pad(covariance, (0, len(unit) - len(covariance))) / np.outer(unit, unit)
        second = np.pad(second, (1, 0))
        second[0, 0] = 1
        return np.asarray(self._to_weights @ second[self._i, self._j])

    def mapping(self, moved: State) -> np.ndarray:
        """The matrix on the weights that sets some variables to linear functions of all."""
        return np.asarray(self._to_weights @ self._monomials(self.points | moved))

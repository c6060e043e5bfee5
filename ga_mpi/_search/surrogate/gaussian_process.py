"""A Gaussian process for one observable, as a function of the protocol.

Its covariance is a sum of fixed parts, whose sizes maximise the marginal likelihood (Rasmussen and
Williams, Gaussian Processes for Machine Learning, 2006: equations 2.25, 2.26, 5.9 and 5.12).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack, solve_triangular
from scipy.optimize import minimize

_LENGTHS = 0.4, 1.0, 2.5  # over which the observable may depart from a polynomial
_BENDS = 0.25  # a feature's share in those departures is its expected slope to this power
# The usual variance of each part, in units of the data's.
_USUAL = {
    "slopes": 1,
    "common curvature": 0.3,
    "own curvatures": 0.1,
    "cross terms": 0.5,
    "cubes": 0.03,
    "slopes of the common curvature": 0.03,
    "curvatures of the common curvature": 0.03,
    "short bumps": 0.003,
    "middling bumps": 0.03,
    "long bumps": 0.1,
    "drift": 1e-4,
    "drift of the slopes": 1e-5,
    "offset of a round": 1e-4,
    "error far from the guess": 0.003,
    "noise": 0.03,
}
_DOUBT = 3  # of the logarithm of each
_LEVEL, _JITTER = 10, 1e-8  # the variance of the constant, and the least noise
_ITERATIONS = 25
FIRST_SIZES = np.log([*_USUAL.values()])


class Points(NamedTuple):
    """Protocols as (points, features), in units of a typical step."""

    from_start: np.ndarray
    from_guess: np.ndarray  # as that was at the fit
    ages: np.ndarray  # in rounds; 0 for the next

    def only(self, rows: np.ndarray) -> "Points":
        return Points(*(array[rows] for array in self))


def _squares(features: np.ndarray) -> np.ndarray:
    return np.asarray(np.square(features).sum(axis=1))


def _parts(a: Points, b: Points, slope_sizes: np.ndarray) -> list[np.ndarray]:
    """The terms of the covariance, in the order of `_USUAL`, but for the last two."""
    slopes = (a.from_start * slope_sizes**2) @ b.from_start.T
    common_curvature = np.outer(_squares(a.from_start), _squares(b.from_start))
    own_curvatures = a.from_start**2 @ (b.from_start**2).T

    near_a, near_b = (each.from_guess * slope_sizes**_BENDS for each in (a, b))
    product = near_a @ near_b.T
    square = product * product
    radial = np.outer(_squares(a.from_guess), _squares(b.from_guess))
    higher_orders = [square * product, radial * product, radial * square]
    apart = _squares(near_a)[:, None] + _squares(near_b) - 2 * product
    bumps = [np.exp(-apart / (2 * length**2)) for length in _LENGTHS]

    shared_time = np.minimum.outer(a.ages, b.ages)  # a drift is a random walk
    in_time = [shared_time, shared_time * slopes, np.equal.outer(a.ages, b.ages)]
    return [slopes, common_curvature, own_curvatures, square, *higher_orders, *bumps, *in_time]


def _own_parts(points: Points) -> np.ndarray:
    """Those that no two measurements share. The first lets far ones count for less."""
    return np.array([_squares(points.from_guess) ** 3, np.ones(len(points.ages))])


class GaussianProcess:
    def __init__(
        self,
        points: Points,
        values: np.ndarray,
        errors: np.ndarray,
        slope_sizes: np.ndarray,
        log_sizes: np.ndarray,
    ) -> None:
        """`errors` are 0 where unknown. The fit begins from `log_sizes`."""
        self._points, self._slope_sizes = points, slope_sizes
        self._offset = values.mean()
        self._unit = values.std() or abs(values.mean()) * 1e-9 or 1e-100
        self._values = (values - self._offset) / self._unit
        self._known_noise = (errors / self._unit) ** 2 + _JITTER
        self._shared = np.array(_parts(points, points, slope_sizes), float)
        self._own = _own_parts(points)
        self._usual = FIRST_SIZES.copy()
        self._usual[-1] -= 4 * np.mean(errors > 0)  # little is left beside the given errors
        bounds = self._usual[:, None] + [-14, 8]
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        fit = minimize(self._surprise, log_sizes, jac=True, bounds=bounds, options=options)
        self.log_sizes = fit.x
        self._sizes = np.exp(fit.x)
        self._root = cho_factor(self._covariance_of_data(self._sizes), lower=True)
        self._weights = cho_solve(self._root, self._values)

    def _covariance_of_data(self, sizes: np.ndarray) -> np.ndarray:
        covariance = _LEVEL + np.tensordot(sizes[:-2], self._shared, 1)
        own = sizes[-2:] @ self._own + self._known_noise
        covariance[np.diag_indices_from(covariance)] += own + 1e-11 * covariance.diagonal()
        return np.asarray(covariance)

    def _surprise(self, log_sizes: np.ndarray) -> tuple[float, np.ndarray]:
        """−ln(likelihood × prior), and its gradient."""
        sizes = np.exp(log_sizes)
        root = cho_factor(self._covariance_of_data(sizes), lower=True, check_finite=False)
        weights = cho_solve(root, self._values, check_finite=False)
        by_covariance = (_inverse(root[0]) - np.outer(weights, weights)) / 2
        by_sizes = np.append(
            np.tensordot(self._shared, by_covariance), self._own @ by_covariance.diagonal()
        )
        unusual = (log_sizes - self._usual) / _DOUBT
        value = (
            self._values @ weights / 2 + np.log(root[0].diagonal()).sum() + unusual @ unusual / 2
        )
        return value, sizes * by_sizes + unusual / _DOUBT

    def _prior(self, a: Points, b: Points) -> np.ndarray:
        parts = zip(self._sizes, _parts(a, b, self._slope_sizes), strict=False)
        return np.asarray(_LEVEL + sum(size * part for size, part in parts))

    def predict(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The means, and their covariance."""
        with_data = self._prior(self._points, points)
        explained = solve_triangular(self._root[0], with_data, lower=True, check_finite=False)
        covariance = self._prior(points, points) - explained.T @ explained
        return self._offset + self._unit * (self._weights @ with_data), self._unit**2 * covariance

    @cached_property
    def lowest(self) -> float:
        """The least of its means where it was measured."""
        return float(self.predict(self._points)[0].min())

    def noise_at(self, points: Points) -> np.ndarray:
        """The variance of a new measurement about the process."""
        own = self._sizes[-2:] @ _own_parts(points) + np.median(self._known_noise)
        return np.asarray(self._unit**2 * own)

    def misses(self, points: Points, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """How far other measurements are from it, in standard deviations."""
        means, covariance = self.predict(points)
        variances = covariance.diagonal() + self.noise_at(points) + errors**2
        return np.asarray(np.abs(values - means) / np.sqrt(variances))

    def misfits(self) -> np.ndarray:
        """How far each measurement is from what the others predict, in standard deviations."""
        return np.asarray(self._weights / np.sqrt(_inverse(self._root[0]).diagonal()))


def _inverse(lower_root: np.ndarray) -> np.ndarray:
    half = np.tril(lapack.dpotri(lower_root, lower=True)[0])
    return np.asarray(half + np.tril(half, -1).T)

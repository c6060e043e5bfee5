"""What the measurements so far tell of the protocols near the best guess."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from ga_mpi._config import DURATION, Grades, Objective
from ga_mpi._ground import Means
from ga_mpi._protocol import Batch
from ga_mpi._search.surrogate.gaussian_process import GaussianProcess, Points
from ga_mpi._search.surrogate.modes import Modes

# Steps are in the units of `Modes`.
_LONGEST_STEP = 0.75  # of the guess along each mode, in a round
# Standard deviations: by which a step must gain, and more for its length; and inside a limit.
_CAUTION, _CAUTION_FOR_LENGTH, _MARGIN = 0.2, 1.5, 0.5
_CANDIDATES, _RADII = 100, (0.08, 1.4)  # of random steps
_TILTS = -0.3, 2  # powers of the expected slopes, with which a random step weighs the modes
_MOST_RISK, _AVERSION = 0.15, 4  # of failing: for the guess; and a power of the chance to succeed
_PROBE = 0.2  # the step over which a slope is taken
_SIGNIFICANT = 3  # standard deviations
_NUDGE = 1e-5
_INSIDE = 1e-4  # by which SLSQP aims to keep a limit, since it ends on either side
_HOPELESS = 1e30  # stands for what is not finite


class Prediction(NamedTuple):
    """Each is (terms, protocols), where a term is the objective or a limit's excess."""

    terms: np.ndarray
    errors: np.ndarray
    errors_of_change: np.ndarray  # from the guess


@dataclass(frozen=True)
class Landscape:
    objective: Objective
    modes: Modes
    processes: dict[str, GaussianProcess]
    centre: np.ndarray  # the features of the guess with which they were fitted
    guess: Batch  # from which all steps are taken
    failures: GaussianProcess | None = None  # of 1 for a measurement that failed, and else 0

    @property
    def _no_step(self) -> np.ndarray:
        return np.zeros((1, self.modes.count))

    def _points(self, steps: np.ndarray) -> tuple[Points, np.ndarray]:
        """The points that these steps lead to, and their durations."""
        batch = self.modes.moved(self.guess, steps)
        features = self.modes.features(batch)
        return Points(features, features - self.centre, np.zeros(len(steps))), batch.times[:, -1]

    def at_guess(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms and their errors."""
        terms, errors, _ = self.predict(self._no_step)
        return terms[:, 0], errors[:, 0]

    def needs_more_modes(self) -> bool:
        """If the guess would surely be another without one of its two highest orders."""
        highest = self.modes.highest
        steps = (
            -np.eye(self.modes.count)[highest] * self.modes.features(self.guess)[0, highest, None]
        )
        terms, _, errors = self.predict(np.vstack([self._no_step, steps]))
        return bool((terms[:, 1:] - terms[:, :1] > _SIGNIFICANT * errors[:, 1:] + 1e-12).any())

    def predict(self, steps: np.ndarray) -> Prediction:
        """The errors are propagated to first order, with the observables as independent."""
        points, durations = self._points(np.vstack([self._no_step, steps]))
        found = {name: process.predict(points) for name, process in self.processes.items()}
        means: Means = {name: mean for name, (mean, _) in found.items()} | {DURATION: durations}
        terms = self.objective.terms(means)
        variances = np.zeros((2, *terms.shape))
        for name, (mean, covariance) in found.items():
            own = covariance.diagonal()
            nudge = _NUDGE * np.sqrt(np.abs(own).max()) + 1e-12 * np.abs(mean).max()
            slopes = (self.objective.terms(means | {name: mean + nudge}) - terms) / nudge
            variances[0] += slopes**2 * own
            variances[1] += slopes**2 * (own + own[0] - 2 * covariance[0])
        errors, errors_of_change = np.sqrt(np.maximum(variances, 0))
        return Prediction(terms[:, 1:], errors[:, 1:], errors_of_change[:, 1:])

    def _risk(self, steps: np.ndarray) -> np.ndarray:
        """The chance that a measurement fails, beyond the chance where that is least."""
        if not self.failures:
            return np.zeros(len(steps))
        chance = self.failures.predict(self._points(steps)[0])[0]
        return np.asarray(chance - max(self.failures.lowest, 0))

    def _cautious(self, steps: np.ndarray) -> np.ndarray:
        """The terms, made worse by a part of their errors. So the guess does not jump."""
        terms, errors, errors_of_change = self.predict(steps)
        caution = _CAUTION + _CAUTION_FOR_LENGTH * np.linalg.norm(steps, axis=1)
        cautious = terms + np.vstack([caution * errors_of_change[:1], _MARGIN * errors[1:]])
        if self.failures:  # one more limit (Gelbart, Snoek and Adams, UAI 2014)
            cautious = np.vstack([cautious, self._risk(steps) - _MOST_RISK])
        return np.nan_to_num(cautious, nan=_HOPELESS, posinf=_HOPELESS, neginf=_HOPELESS)

    def _random_steps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Some are along the smoothest modes, and some along all."""
        weights = self.modes.slope_sizes[: self.modes.count] ** rng.uniform(*_TILTS, (count, 1))
        steps = weights * rng.standard_normal((count, self.modes.count))
        radii = _RADII[0] * (_RADII[1] / _RADII[0]) ** rng.random((count, 1))
        return np.asarray(radii * steps / np.linalg.norm(steps, axis=1, keepdims=True))

    def better_guess(self, rng: np.random.Generator) -> Batch:
        """Descends from the best of many steps, since the guess may sit on a saddle."""
        steps = np.vstack([self._no_step, self._random_steps(_CANDIDATES, rng)])
        steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
        terms = self._cautious(steps)
        first = 1 + _best(terms[:, 1:])
        unit = np.median(np.abs(terms[0] - terms[0, 0])) or 1
        polished = _descend(self._cautious, steps[first], unit)
        finalists = np.array([steps[0], steps[first], polished])
        return self.modes.moved(self.guess, finalists[[_best(self._cautious(finalists))]])

    def remaining_gain(self) -> float:
        """The expected improvement (Jones, Schonlau and Welch, 1998), summed over the modes."""
        lengths = np.outer([-1, 1], np.geomspace(0.03, _LONGEST_STEP, 5)).ravel()
        steps = (np.eye(self.modes.count)[:, None] * lengths[:, None]).reshape(-1, self.modes.count)
        terms, _, errors = self.predict(np.vstack([self._no_step, steps]))
        gains, errors = terms[0, 0] - terms[0, 1:], errors[0, 1:] + 1e-300
        z = np.clip(gains / errors, -30, 30)
        expected = gains * ndtr(z) + errors * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        expected = np.where((terms[1:, 1:] <= 0).all(axis=0), np.nan_to_num(expected), 0)
        return float(expected.reshape(self.modes.count, -1).max(axis=1).sum())

    def next_measurements(self, count: int, rng: np.random.Generator) -> Batch:
        """The guess itself, and then one after the other, each where it tells most of the slopes
        at the guess (Müller, von Rohr and Trimpe, NeurIPS 2021)."""
        candidates = self._random_steps(max(_CANDIDATES, count), rng)
        candidates = np.vstack([self._no_step, candidates, -candidates])
        probes = _PROBE * np.eye(self.modes.count)
        points = self._points(np.vstack([candidates, probes, -probes]))[0]
        up = len(candidates) + np.arange(self.modes.count)
        covariances = [process.predict(points)[1] for process in self.processes.values()]
        noises = [process.noise_at(points) for process in self.processes.values()]
        safety = (1 - np.clip(self._risk(candidates), 0, 0.99)) ** _AVERSION
        chosen: list[int] = []
        for _ in range(count):
            worth = np.zeros(len(candidates))
            for covariance, noise in zip(covariances, noises, strict=True):
                slopes = (covariance[up] - covariance[up + self.modes.count]) / (2 * _PROBE)
                told = np.square(slopes).sum(axis=0)
                told = (told / (covariance.diagonal() + noise))[: len(candidates)]
                worth += told / (told.max() or 1)
            best = int((safety * worth).argmax()) if chosen else 0
            chosen.append(best)
            for covariance, noise in zip(covariances, noises, strict=True):
                column = covariance[best].copy()
                covariance -= np.outer(column, column / (column[best] + noise[best]))
        return self.modes.moved(self.guess, candidates[chosen])


def _best(terms: np.ndarray) -> int:
    violations = np.maximum(terms[1:], 0).sum(axis=0)
    return Grades(violations, terms[0]).best


def _descend(
    terms_of: Callable[[np.ndarray], np.ndarray], first: np.ndarray, unit: float
) -> np.ndarray:
    """The best step by SLSQP, on differences. `unit` is a typical change of the objective."""
    known: dict[bytes, np.ndarray] = {}

    def with_gradients(step: np.ndarray) -> np.ndarray:
        """(terms, 1 + modes)"""
        if step.tobytes() not in known:
            terms = terms_of(np.vstack([step, step + _NUDGE * np.eye(len(step))]))
            terms[:, 1:] = (terms[:, 1:] - terms[:, :1]) / _NUDGE
            terms[0] /= unit
            known[step.tobytes()] = terms
        return known[step.tobytes()]

    level = with_gradients(first)[0, 0]
    limits = {
        "type": "ineq",
        "fun": lambda step: -with_gradients(step)[1:, 0] - _INSIDE,
        "jac": lambda step: -with_gradients(step)[1:, 1:],
    }
    found = minimize(
        lambda step: with_gradients(step)[0, 0] - level,
        first,
        jac=lambda step: with_gradients(step)[0, 1:].copy(),
        method="SLSQP",
        bounds=[(-_LONGEST_STEP, _LONGEST_STEP)] * len(first),
        constraints=[limits] if len(with_gradients(first)) > 1 else [],
        options={"maxiter": 30, "ftol": 1e-5},
    )
    return np.asarray(np.nan_to_num(found.x))

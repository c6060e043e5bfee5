"""The search for costly measurements: a model of all of them so far chooses the next.

A round fits a Gaussian process to each observable, moves the best guess to where the processes
promise most, and picks the next protocols. Those are part of its state, so they never change.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ga_mpi._config import DURATION, SearchPlan
from ga_mpi._ground import Means, Record
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score, Scores, generator
from ga_mpi._search.interface import Asking, Search
from ga_mpi._search.record import generation_record, members_record
from ga_mpi._search.surrogate.gaussian_process import FIRST_SIZES, GaussianProcess, Points
from ga_mpi._search.surrogate.landscape import Landscape
from ga_mpi._search.surrogate.modes import FEWEST, MOST, Modes

_REMEMBERED = 500  # the latest measurements; a fit costs their cube
_FIRST_STEPS = 0.7, 0.3  # in typical steps
_WILD, _TAME = 8, 4  # standard deviations: to set a value aside, and to take it back
_ODD = 4  # median deviations
_MOST_FITS = 6  # in a round
_USUAL_FAILURES = 0.06
_BEYOND_THE_FIT = 2  # of its own standard deviations; without noise, most misfits are far less
_FEWEST_TO_TELL = 8  # measurements, among which one can stand out
_WORTH_IT = 0.02  # of the gain so far


@dataclass
class Knowledge:
    """The search's state. A duration follows each protocol's flattened values."""

    base: np.ndarray  # the starting protocol, (slices, controls)
    guess: np.ndarray  # (1, values + 1)
    upcoming: np.ndarray  # the protocols of the next round
    protocols: np.ndarray  # that have been measured
    rounds: np.ndarray  # in which they were
    values: np.ndarray  # (measurements, observables), NaN where one failed
    errors: np.ndarray  # 0 where unknown
    is_wild: np.ndarray
    log_sizes: np.ndarray  # of each observable's process
    orders: int = FEWEST  # of the modes that a step moves
    generation: int = 0
    idle_rounds: int = 0  # in a row, after which more were unlikely to pay


class Surrogate(Search):
    def __init__(self, plan: SearchPlan, state: Record) -> None:
        """`state` is one that was recorded, or for a new run just the starting protocol `base`."""
        self.plan, self.settings = plan, plan.settings
        self._names = [name for name in plan.objective.names if name != DURATION]
        if "guess" in state:
            stored: dict[str, Any] = dict(state)
            self._known = Knowledge(**stored)
        else:
            self._known = self._first_knowledge(state["base"])

    def _first_knowledge(self, base: np.ndarray) -> Knowledge:
        """The first round has the start, and steps both ways along the smoothest modes."""
        space = self.plan.space
        modes = Modes(self.plan, base, FEWEST)
        start = Batch.in_equal_slices(
            np.array([space.first_duration]), base[None], space.setting.final
        )
        steps = [np.zeros(modes.count)]
        for length in _FIRST_STEPS:
            steps += [way * length * along for along in np.eye(modes.count) for way in (1, -1)]
        steps = [steps[row % len(steps)] for row in range(self.settings.population)]
        upcoming = _flattened(modes.moved(start, np.array(steps)))
        nothing = np.empty((0, len(self._names)))
        return Knowledge(
            base=base,
            guess=upcoming[:1],
            upcoming=upcoming,
            protocols=upcoming[:0],
            rounds=np.empty(0, int),
            values=nothing,
            errors=nothing,
            is_wild=nothing.astype(bool),
            log_sizes=np.tile(FIRST_SIZES, (len(self._names), 1)),
        )

    @property
    def _modes(self) -> Modes:
        return Modes(self.plan, self._known.base, int(self._known.orders))

    @property
    def generation(self) -> int:
        return int(self._known.generation)

    @property
    def state(self) -> Record:
        return {name: np.array(value) for name, value in vars(self._known).items()}

    @property
    def converged(self) -> bool:
        return bool(0 < self.settings.patience <= self._known.idle_rounds)

    @property
    def non_finite(self) -> int:
        return int(self._has_failed.sum())

    @property
    def _has_failed(self) -> np.ndarray:
        return np.asarray((~np.isfinite(self._known.values)).any(axis=1))

    def _batch(self, rows: np.ndarray) -> Batch:
        values = rows[:, :-1].reshape(len(rows), *self._known.base.shape)
        return Batch.in_equal_slices(rows[:, -1], values, self.plan.space.setting.final)

    def best(self) -> Batch:
        return self._batch(self._known.guess)

    def starting_protocol(self) -> Batch:
        return self._batch(self._known.protocols[:1])

    def doubts(self) -> list[str]:
        """The wild values that were set aside."""
        known, found = self._known, []
        for row, k in np.argwhere(known.is_wild).tolist():
            place = f"round {known.rounds[row] + 1}, protocol {row % self.settings.population + 1}"
            value = f"{self._names[k]} = {known.values[row, k]:g}"
            found.append(f"{place}: {value} does not fit the other measurements, and is left out")
        return found

    def next_generation(self) -> Asking[Record]:
        """Move on by one round, and return its record."""
        batch = self._batch(self._known.upcoming)
        count = self.plan.padded(self.plan.most, len(batch))
        scores: Scores = yield Score(batch, Purpose.SEARCH, self.generation, count)
        self._add(scores)
        known = self._known
        rng = generator(self.plan.seed, Purpose.MUTATION, self.generation)
        means = scores.with_samples(self.plan.objective)
        measured = members_record(np.arange(len(batch)), batch.values, len(batch))
        if self._has_failed.all():
            return measured | self._look_further(means, rng)
        processes = {name: self._fitted(k) for k, name in enumerate(self._names)}
        centre = self._modes.features(self.best())
        landscape = Landscape(
            self.plan.objective, self._modes, processes, centre, self.best(), self._failures()
        )
        landscape = replace(landscape, guess=landscape.better_guess(rng))
        if known.orders < MOST and landscape.needs_more_modes():
            known.orders = known.orders + 1
            landscape = replace(landscape, modes=self._modes)
        known.guess = _flattened(landscape.guess)
        known.upcoming = _flattened(landscape.next_measurements(len(batch), rng))
        known.generation = self.generation + 1
        return measured | self._record(means, landscape)

    def _add(self, scores: Scores) -> None:
        known = self._known
        values = np.column_stack([scores.means[name] for name in self._names])
        errors = [scores.errors.get(name, np.zeros(len(values))) for name in self._names]
        self._known = replace(
            known,
            protocols=np.vstack([known.protocols, known.upcoming]),
            rounds=np.append(known.rounds, np.full(len(values), self.generation)),
            values=np.vstack([known.values, values]),
            errors=np.vstack([known.errors, np.nan_to_num(np.column_stack(errors))]),
            is_wild=np.vstack([known.is_wild, np.zeros(values.shape, bool)]),
            log_sizes=known.log_sizes.copy(),
        )

    def _look_further(self, means: Means, rng: np.random.Generator) -> Record:
        """Every measurement so far has failed, so the next lie further from the start."""
        known, modes = self._known, self._modes
        known.generation = self.generation + 1
        steps = rng.standard_normal((self.settings.population, modes.count))
        steps *= modes.slope_sizes[: modes.count] * self.generation
        known.upcoming = _flattened(modes.moved(self.best(), steps))
        unknown = ("predicted", "predicted_error", "predicted_violation", "remaining_gain")
        return self._with_guess(means, more_may_pay=True, **dict.fromkeys(unknown, np.nan))

    @property
    def _points(self) -> Points:
        known, modes = self._known, self._modes
        features = modes.features(self._batch(known.protocols))
        ages = self.generation + 1 - known.rounds
        return Points(features, features - modes.features(self.best()), ages)

    def _failures(self) -> GaussianProcess | None:
        """Where measurements fail, if they do so more often than an apparatus slips."""
        rows = np.arange(len(self._has_failed))[-_REMEMBERED:]
        failed = self._has_failed[rows].astype(float)
        if failed.sum() <= 1 + _USUAL_FAILURES * len(rows):
            return None
        points = self._points.only(rows)._replace(ages=0 * failed)
        return GaussianProcess(points, failed, 0 * failed, self._modes.slope_sizes, FIRST_SIZES)

    def _fitted(self, k: int) -> GaussianProcess:
        """The Gaussian process of observable k, without the values that the others contradict."""
        known, points = self._known, self._points
        measured = np.flatnonzero(np.isfinite(known.values[:, k]))[-_REMEMBERED:]
        values, errors, is_wild = known.values[:, k], known.errors[:, k], known.is_wild[:, k]
        # Several wild values hide each other in a fit. So new ones that look odd stay out at first.
        is_wild |= (known.rounds == self.generation) & _look_odd(values)
        for attempt in range(_MOST_FITS):
            rows, aside = measured[~is_wild[measured]], measured[is_wild[measured]]
            data = points.only(rows), values[rows], errors[rows]
            process = GaussianProcess(*data, self._modes.slope_sizes, known.log_sizes[k])
            if attempt == _MOST_FITS - 1:
                break
            misfits = np.abs(process.misfits())
            fits_again = process.misses(points.only(aside), values[aside], errors[aside]) < _TAME
            # A wild value passes for noise, so the others' misfits set the scale.
            usual = np.median(misfits) / 0.6745
            if len(rows) >= _FEWEST_TO_TELL and misfits.max() > max(_WILD * usual, _BEYOND_THE_FIT):
                is_wild[rows[misfits.argmax()]] = True
            elif fits_again.any():
                is_wild[aside[fits_again]] = False
            else:
                break
        known.log_sizes[k] = process.log_sizes
        return process

    def _record(self, means: Means, landscape: Landscape) -> Record:
        objective, known = self.plan.objective, self._known
        remaining = landscape.remaining_gain()
        terms, errors = landscape.at_guess()
        first_terms, _ = replace(landscape, guess=self.starting_protocol()).at_guess()
        gain = abs(first_terms[0] - terms[0])
        may_pay = remaining > max(_WORTH_IT * gain, errors[0]) or (terms[1:] > 0).any()
        known.idle_rounds = 0 if may_pay else known.idle_rounds + 1
        return self._with_guess(
            means,
            predicted=objective.sign * terms[0],
            predicted_error=np.hypot(errors[0], remaining),
            predicted_violation=np.maximum(terms[1:], 0).sum(),
            remaining_gain=remaining,
            more_may_pay=may_pay,
        )

    def _with_guess(self, means: Means, **outlook: Any) -> Record:
        objective, guess = self.plan.objective, self.best()
        grades = objective.grade(means)
        best = grades.best if len(grades.ranking) else 0
        return generation_record(
            objective,
            means,
            grades,
            generation=self.generation - 1,
            parent=np.full(len(grades.value), -1),
            family=np.zeros(len(grades.value), int),
            best=best,
            incumbent=best,
            best_protocol=guess.values[0],
            best_duration=guess.times[0, -1],
            wild_values=self._known.is_wild.sum(),
            **outlook,
        )


def _look_odd(values: np.ndarray) -> np.ndarray:
    """Far from the median of all, or the very same as another where most differ: a placeholder."""
    finite = values[np.isfinite(values)]
    distinct, counts = np.unique(finite, return_counts=True)
    if len(finite) < _FEWEST_TO_TELL or len(distinct) <= len(finite) / 2:
        return np.zeros(len(values), bool)
    deviations = np.abs(values - np.median(finite))
    is_repeated = np.isin(values, distinct[counts > 1])
    return np.asarray(is_repeated | (deviations > _ODD * np.nanmedian(deviations)))


def _flattened(batch: Batch) -> np.ndarray:
    return np.column_stack([batch.values.reshape(len(batch), -1), batch.times[:, -1]])

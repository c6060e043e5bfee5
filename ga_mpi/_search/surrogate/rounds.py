"""The search for costly measurements: a model of all of them so far chooses the next.

A round fits a Gaussian process to each observable, moves the best guess to where the processes
promise most, and picks the next protocols. Those are part of its state, so they never change.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ga_mpi._config import DURATION, SearchPlan
from ga_mpi._ground import Means, Record, RunError
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score, Scores, generator
from ga_mpi._search.interface import Asking, Search
from ga_mpi._search.record import generation_record
from ga_mpi._search.surrogate.gaussian_process import FIRST_SIZES, GaussianProcess, Points
from ga_mpi._search.surrogate.landscape import Landscape
from ga_mpi._search.surrogate.modes import FEWEST, MOST, Modes

_REMEMBERED = 500  # the latest measurements; a fit costs their cube
_FIRST_STEPS = 0.7, 0.3  # in typical steps
_WILD, _MOST_WILD = 8, 2  # standard deviations; and how many may be set aside in a round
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
        return int((~np.isfinite(self._known.values)).any(axis=1).sum())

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
        processes = {name: self._fitted(k) for k, name in enumerate(self._names)}
        centre = self._modes.features(self.best())
        landscape = Landscape(self.plan.objective, self._modes, processes, centre, self.best())
        landscape = replace(landscape, guess=landscape.better_guess(rng))
        if known.orders < MOST and landscape.needs_more_modes():
            known.orders = known.orders + 1
            landscape = replace(landscape, modes=self._modes)
        known.guess = _flattened(landscape.guess)
        known.upcoming = _flattened(landscape.next_measurements(len(batch), rng))
        known.generation = self.generation + 1
        return self._record(scores.means, landscape)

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

    def _fitted(self, k: int) -> GaussianProcess:
        """The Gaussian process of observable k, without the values that the others contradict."""
        known, modes = self._known, self._modes
        features = modes.features(self._batch(known.protocols))
        ages = self.generation + 1 - known.rounds
        points = Points(features, features - modes.features(self.best()), ages)
        for attempt in range(_MOST_WILD + 1):
            is_usable = np.isfinite(known.values[:, k]) & ~known.is_wild[:, k]
            rows = np.flatnonzero(is_usable)[-_REMEMBERED:]
            if not len(rows):
                fix = "check the model and try a smaller model.dt"
                raise RunError(f"no protocol has had a finite {self._names[k]}; {fix}")
            data = points.only(rows), known.values[rows, k], known.errors[rows, k]
            process = GaussianProcess(*data, modes.slope_sizes, known.log_sizes[k])
            misfits = np.abs(process.misfits())
            # A wild value passes for noise, so the others' misfits set the scale.
            usual = np.median(misfits) / 0.6745
            stands_out = misfits.max() > max(_WILD * usual, _BEYOND_THE_FIT)
            if attempt == _MOST_WILD or len(rows) < _FEWEST_TO_TELL or not stands_out:
                break
            known.is_wild[rows[misfits.argmax()], k] = True
        known.log_sizes[k] = process.log_sizes
        return process

    def _record(self, means: Means, landscape: Landscape) -> Record:
        objective, known, guess = self.plan.objective, self._known, landscape.guess
        grades = objective.grade(means)
        remaining = landscape.remaining_gain()
        terms, errors = landscape.at_guess()
        first_terms, _ = replace(landscape, guess=self.starting_protocol()).at_guess()
        gain = abs(first_terms[0] - terms[0])
        may_pay = remaining > max(_WORTH_IT * gain, errors[0]) or (terms[1:] > 0).any()
        known.idle_rounds = 0 if may_pay else known.idle_rounds + 1
        return generation_record(
            objective,
            means,
            grades,
            generation=self.generation - 1,
            parent=np.full(len(grades.value), -1),
            best=grades.best,
            incumbent=grades.best,
            best_protocol=guess.values[0],
            best_duration=guess.times[0, -1],
            predicted=objective.sign * terms[0],
            predicted_error=np.hypot(errors[0], remaining),
            predicted_violation=np.maximum(terms[1:], 0).sum(),
            remaining_gain=remaining,
            wild_values=known.is_wild.sum(),
            more_may_pay=may_pay,
        )


def _flattened(batch: Batch) -> np.ndarray:
    return np.column_stack([batch.values.reshape(len(batch), -1), batch.times[:, -1]])

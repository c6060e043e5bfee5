"""Score a batch of protocols on all ranks, and sum the results in a fixed order."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ga_mpi._config import COUNT_MULTIPLE, DURATION, Objective, blame, mode_of
from ga_mpi._ground import StoppedError, Team
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import shares
from ga_mpi._scoring.block import Purpose
from ga_mpi._scoring.shares import Task
from ga_mpi._scoring.trial import try_model
from sims import Model, Setting, State

_GROUPS = 32  # of trajectories, for the jackknife


@dataclass(frozen=True)
class Scores:
    means: dict[str, np.ndarray]  # by observable, then protocol
    readings: np.ndarray = field(default_factory=lambda: np.empty(0))  # as the network takes them


def estimate(mean: Any, stderr: Any) -> dict[str, float | None]:
    """JSON has no NaN."""
    parts = {"mean": mean, "stderr": stderr}
    return {key: float(part) if np.isfinite(part) else None for key, part in parts.items()}


class Scorer:
    def __init__(self, team: Team, model: Model, setting: Setting, goal: Objective, seed: int):
        self._team, self._model, self._setting, self._objective = team, model, setting, goal
        self._seed, self._mode = seed, mode_of(model)

    def install(self, section: dict[str, Any]) -> None:
        """Before any score. The other ranks build the model from its section of the config."""
        try_model(self._model, self._setting)
        self._team.memory = {"model": self._model, "setting": self._setting}
        for first_on_node in (True, False):
            self._team.call(shares.install, section, self._setting, first_on_node)

    def task(self, purpose: Purpose, step: int = 0, trajectories: int = 0) -> Task:
        model, key = self._model, (self._seed, purpose, step)
        count = self._mode.ensemble(trajectories or model.trajectories)
        distances = bool(self._setting.goal & set(model.distances))
        return Task(key, count, model.block, distances, model.pool > 0)

    def score(self, batch: Batch, purpose: Purpose, step: int = 0, trajectories: int = 0) -> Scores:
        """For selection: the protocols share their noise and their starting states."""
        task = self.task(purpose, step, trajectories)
        if task.pooled and "pool" not in self._team.memory:
            self._make_pool()
        sums = self._sums(task, batch)
        means = {name: parts.sum(axis=0) / task.trajectories for name, parts in sums.items()}
        return Scores(self._named(means, batch), means.get("readings", np.empty(0)))

    def report(self, protocol: Protocol, purpose: Purpose, trajectories: int) -> dict[str, Any]:
        """For publication: every observable with its error, from independent trajectories."""
        model, objective, count = self._model, self._objective, self._mode.ensemble(trajectories)
        block = max(count // _GROUPS, 1)
        block = min(model.block, self._mode.padded(block) if count >= 2 * COUNT_MULTIPLE else block)
        task = Task((self._seed, purpose, 0), count, block, bool(model.distances))
        batch = Batch.of(protocol, np.isnan(self._setting.final))
        sums = self._sums(task, batch)
        totals = {name: parts.sum(axis=0) / count for name, parts in sums.items()}
        means = self._named(totals, batch)
        errors = dict.fromkeys([*means, objective.label], 0.0)
        if count > 1:
            with np.errstate(invalid="ignore"):
                errors |= self._jackknife(sums, task, batch)
                mean, square = totals["observables"][0]
                variances = np.maximum(square - mean**2, 0) / (count - 1)
                errors |= zip(model.observables, np.sqrt(variances), strict=True)
        grade = objective.grade(means).of(0)
        del means[DURATION]
        return {
            "observables": {name: estimate(means[name][0], errors[name]) for name in means},
            "feasible": grade.violation == 0,
            "objective": estimate(grade.value, errors[objective.label]),
            "duration": protocol.duration,
            "trajectories": count if count > 1 else 0,
        }

    def _jackknife(self, sums: State, task: Task, batch: Batch) -> dict[str, float]:
        """The errors of what is no plain mean, from leaving out one group of parts at a time."""
        parts = range(task.part_count(1))
        counts = np.array([sum(count for _, count in task.blocks(part, 1)) for part in parts])
        rest = [np.delete(parts, out) for out in np.array_split(parts, min(_GROUPS, len(parts)))]
        means = {
            name: np.array([array[kept, 0].sum(axis=0) / counts[kept].sum() for kept in rest])
            for name, array in sums.items()
        }
        ends = batch.times[:, -1:].repeat(len(rest), 0), batch.values[:, -1:].repeat(len(rest), 0)
        named = self._named(means, Batch(*ends, batch.final))
        named[self._objective.label] = self._objective.value(named)
        factor = np.sqrt(len(rest) - 1)
        return {name: float(np.std(each - each[0]) * factor) for name, each in named.items()}

    def _named(self, means: State, batch: Batch) -> dict[str, np.ndarray]:
        named = dict(zip(self._model.observables, means["observables"][:, 0].T, strict=True))
        if "tally" in means:
            with blame(self._model), np.errstate(all="ignore"):
                named |= self._model.compare(means["tally"], batch.final_values)
        return named | {DURATION: batch.times[:, -1]}

    def _collect(self, function: Any, *arguments: Any) -> list[Any]:
        answers = self._team.call(function, *arguments)
        if reasons := [answer for answer in answers if isinstance(answer, str)]:
            raise StoppedError(f"stopped by {reasons[0]}")
        return [item for answer in answers for item in answer]

    def _sums(self, task: Task, batch: Batch) -> State:
        """Arrays of shape (parts, protocols, …), the same however the units were shared out."""
        leading, sums = (task.part_count(len(batch)), len(batch)), {}
        for part, rows, piece in self._collect(shares.simulate_share, task, batch):
            for name, array in piece.items():
                if name not in sums:
                    sums[name] = np.empty(leading + array.shape[1:])
                sums[name][part, rows] = array
        return sums

    def _make_pool(self) -> None:
        size = min(self._model.pool, 4 * self._model.trajectories)
        block = min(self._model.block, self._mode.padded(size))
        task = Task((self._seed, Purpose.POOL, 0), -(-size // block) * block, block)
        blocks = self._collect(shares.make_pool, task)
        pool = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
        self._team.call(shares.keep_pool, pool)

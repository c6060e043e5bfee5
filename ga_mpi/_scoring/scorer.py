"""Score a batch of protocols on all ranks, and sum the results in a fixed order."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ga_mpi._config import COUNT_MULTIPLE, DURATION, Objective, blame, mode_of
from ga_mpi._ground import StoppedError, Team
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import shares
from ga_mpi._scoring.block import Purpose, merged
from ga_mpi._scoring.shares import Task
from ga_mpi._scoring.trial import try_model
from sims import Model, Setting, State

_GROUPS = 32  # of trajectories, for the jackknife


@dataclass(frozen=True)
class Scores:
    means: State  # by observable, then protocol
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
        total = merged(self._sums(task, batch))
        readings = total.get("readings", np.empty(0)) / task.trajectories
        return Scores(self._named(total, batch), readings)

    def report(
        self, protocol: Protocol, purpose: Purpose, trajectories: int, halved: bool = False
    ) -> dict[str, Any]:
        """For publication: every observable with its error, from independent trajectories.

        `halved` halves each time step, whether the model takes it from dt or from the slices.
        """
        model, objective, count = self._model, self._objective, self._mode.ensemble(trajectories)
        block = max(count // _GROUPS, 1)
        block = min(model.block, self._mode.padded(block) if count >= 2 * COUNT_MULTIPLE else block)
        key, stretch = (self._seed, purpose, int(halved)), 0.5 if halved else 1
        task = Task(key, count, block, bool(model.distances), stretch=stretch)
        batch = Batch.of(protocol, np.isnan(self._setting.final))
        if halved and count > 1:
            batch = batch.cut_at((protocol.times[1:] + protocol.times[:-1]) / 2)
        sums = self._sums(task, batch)
        total = merged(sums)
        means = self._named(total, batch)
        errors = dict.fromkeys([*means, objective.label], 0.0)
        if count > 1:
            with np.errstate(invalid="ignore"):
                errors |= self._jackknife(sums, batch)
                variances = total["observables"][0, 1] / count / (count - 1)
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

    def _jackknife(self, sums: State, batch: Batch) -> dict[str, float]:
        """The errors of what is no plain mean, from leaving out one group of parts at a time."""
        parts, rests = range(len(sums["count"])), []
        for group in np.array_split(parts, min(_GROUPS, len(parts))):
            rest = merged({name: np.delete(array, group, axis=0) for name, array in sums.items()})
            rests.append(self._named(rest, batch))
        named = {name: np.concatenate([rest[name] for rest in rests]) for name in rests[0]}
        named[self._objective.label] = self._objective.value(named)
        factor = np.sqrt(len(rests) - 1)
        return {name: float(np.std(each - each[0]) * factor) for name, each in named.items()}

    def _named(self, total: State, batch: Batch) -> State:
        """The means, from the sums over all trajectories."""
        count = total["count"][0]
        named = dict(
            zip(self._model.observables, total["observables"][:, 0].T / count, strict=True)
        )
        if "tally" in total:
            with blame(self._model), np.errstate(all="ignore"):
                named |= self._model.compare(total["tally"] / count, batch.final_values)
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

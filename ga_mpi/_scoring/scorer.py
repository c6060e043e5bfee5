"""Score a batch of protocols on all ranks, and sum the results in a fixed order."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ga_mpi._config.models import blame, source_file
from ga_mpi._config.objective import DURATION
from ga_mpi._config.plan import Config
from ga_mpi._ground.errors import RunError, StoppedError
from ga_mpi._ground.team import Team
from ga_mpi._protocol.protocols import Batch, Protocol
from ga_mpi._scoring import shares as _shares
from ga_mpi._scoring.shares import Task
from ga_mpi._scoring.simulate import COUNT_MULTIPLE, Purpose, padded
from ga_mpi._scoring.trial import try_model
from sims import State

_GROUPS = 32  # of trajectories, for the jackknife


@dataclass(frozen=True)
class Scores:
    means: dict[str, np.ndarray]  # by observable, then protocol
    readings: np.ndarray = field(default_factory=lambda: np.empty(0))  # as the network takes them


def estimate(mean: Any, stderr: Any) -> dict[str, float | None]:
    """JSON has no NaN."""
    return {
        key: float(x) if np.isfinite(x) else None for key, x in (("mean", mean), ("stderr", stderr))
    }


def search_task(config: Config, purpose: Purpose, generation: int, trajectories: int) -> Task:
    model = config.model
    distances = bool(config.setting.goal & set(model.distances))
    count = 1 if model.method == "exact" else trajectories
    return Task(
        (config._sections.seed, purpose, generation), count, model.block, distances, model.pool > 0
    )


class Scorer:
    def __init__(self, team: Team, config: Config) -> None:
        self._team, self._config, self._model = team, config, config.model
        try_model(config.model, config.setting)
        team.memory = {"model": config.model, "setting": config.setting}
        for first_on_node in (True, False):
            team.call(_shares.install, config.to_dict()["model"], config.setting, first_on_node)

    def score(
        self, batch: Batch, purpose: Purpose, generation: int = 0, trajectories: int = 0
    ) -> Scores:
        """For selection: the protocols share their noise and their starting states."""
        task = search_task(
            self._config, purpose, generation, trajectories or self._model.trajectories
        )
        if task.pooled and "pool" not in self._team.memory:
            self._make_pool()
        sums = self._sums(task, batch)
        means = {name: parts.sum(axis=0) / task.trajectories for name, parts in sums.items()}
        return Scores(self._named(means, batch), means.get("readings", np.empty(0)))

    def report(self, protocol: Protocol, purpose: Purpose, trajectories: int) -> dict[str, Any]:
        """For publication: every observable with its error, from independent trajectories."""
        model, objective = self._model, self._config._objective
        count = 1 if model.method == "exact" else trajectories
        block = max(count // _GROUPS, 1)
        block = min(model.block, padded(block) if count >= 2 * COUNT_MULTIPLE else block)
        task = Task((self._config._sections.seed, purpose, 0), count, block, bool(model.distances))
        batch = Batch.of(protocol, np.isnan(self._config.setting.final))
        sums = self._sums(task, batch)
        totals = {name: parts.sum(axis=0) / count for name, parts in sums.items()}
        means = self._named(totals, batch)
        errors = dict.fromkeys([*means, objective.label], 0.0)
        if count > 1:
            with np.errstate(invalid="ignore"):
                errors |= self._jackknife(sums, task, batch)
                mean, square = totals["observables"][0]
                errors |= zip(
                    model.observables,
                    np.sqrt(np.maximum(square - mean**2, 0) / (count - 1)),
                    strict=True,
                )
        violation, value = objective.grade(means)[0]
        return {
            "observables": {
                name: estimate(means[name][0], errors[name]) for name in means if name != DURATION
            },
            "feasible": bool(violation == 0),
            "objective": estimate(value, errors[objective.label]),
            "duration": protocol.duration,
            "trajectories": 0 if model.method == "exact" else count,
        }

    def _jackknife(self, sums: State, task: Task, batch: Batch) -> dict[str, float]:
        """The errors of what is no plain mean, from leaving out one group of parts at a time."""
        counts = np.array([sum(count for _, count in part) for part in task.parts(1)])
        groups = np.array_split(np.arange(len(counts)), min(_GROUPS, len(counts)))
        rest = [np.delete(np.arange(len(counts)), group) for group in groups]
        means = {
            name: np.array([parts[kept, 0].sum(axis=0) / counts[kept].sum() for kept in rest])
            for name, parts in sums.items()
        }
        repeated = Batch(
            batch.times.repeat(len(rest), 0), batch.values[:, -1:].repeat(len(rest), 0), batch.final
        )
        named, objective = self._named(means, repeated), self._config._objective
        named[objective.label] = objective.value(named)
        return {
            name: float(np.std(each - each[0]) * np.sqrt(len(rest) - 1))
            for name, each in named.items()
        }

    def _named(self, means: State, batch: Batch) -> dict[str, np.ndarray]:
        named = dict(zip(self._model.observables, means["observables"][:, 0].T, strict=True))
        if "tally" in means:
            with blame(source_file(self._model), RunError), np.errstate(all="ignore"):
                named |= self._model.compare(means["tally"], batch.final_values)
        return named | {DURATION: batch.times[:, -1]}

    def _collect(self, function: Any, *arguments: Any) -> list[Any]:
        shares = self._team.call(function, *arguments)
        for reason in shares:
            if isinstance(reason, str):
                raise StoppedError(f"stopped by {reason}")
        return [item for share in shares for item in share]

    def _sums(self, task: Task, batch: Batch) -> State:
        """Arrays of shape (parts, protocols, …), the same however the units were shared out."""
        pieces = self._collect(_shares.simulate_share, task, batch)
        leading = task.part_count(len(batch)), len(batch)
        sums = {
            name: np.empty((*leading, *array.shape[1:])) for name, array in pieces[0][2].items()
        }
        for part, rows, piece in pieces:
            for name, array in piece.items():
                sums[name][part, rows] = array
        return sums

    def _make_pool(self) -> None:
        model = self._model
        size = min(model.pool, 4 * model.trajectories)
        block = min(model.block, padded(size))
        task = Task(
            (self._config._sections.seed, Purpose.POOL, 0), -(-size // block) * block, block
        )
        blocks = self._collect(_shares.make_pool, task)
        pool = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
        self._team.call(_shares.keep_pool, pool)

"""Score a batch of protocols on all ranks, and sum the results in a fixed order."""

from dataclasses import replace
from typing import Any

import numpy as np

from ga_mpi._config import COUNT_MULTIPLE, DURATION, VARIANCE, Objective, blame, mode_of
from ga_mpi._ground import Means, StoppedError, Sums, Team
from ga_mpi._protocol import Batch
from ga_mpi._scoring import shares
from ga_mpi._scoring.block import PLACE, Wanted
from ga_mpi._scoring.control_variates import INTERVALS, with_noise_removed
from ga_mpi._scoring.cycles import Cycling
from ga_mpi._scoring.exploration import EXPLORED
from ga_mpi._scoring.likelihood_ratio import gradients_from
from ga_mpi._scoring.playing import Variant
from ga_mpi._scoring.requests import Compare, Descend, Differentiate, Explore, Request, Score
from ga_mpi._scoring.scores import Scores
from ga_mpi._scoring.seeds import Purpose
from ga_mpi._scoring.shares import Task
from ga_mpi._scoring.sums import merged
from ga_mpi._scoring.tails import doubtful_errors
from ga_mpi._scoring.trial import try_model
from sims import Model, Setting
from sims._model import Explained, coarseness_of, gives_gradients

_GROUPS = 32  # of trajectories, for the jackknife


def in_groups(*samples: Sums) -> Sums:
    """Sums whose first axis is parts or groups of trajectories, as a few groups of like size."""
    names = [name for name in samples[0] if all(name in each for each in samples)]
    sums = {name: np.concatenate([each[name] for each in samples]) for name in names}
    count = min(len(sums["count"]), _GROUPS)
    groups = [merged({name: sums[name][k::count] for name in sums}) for k in range(count)]
    return {name: np.array([group[name] for group in groups]) for name in sums}


class Scorer:
    def __init__(self, team: Team, model: Model, setting: Setting, goal: Objective, seed: int):
        self.team, self._model, self._setting, self._objective = team, model, setting, goal
        self._seed = seed
        self._mode = mode_of(model)
        self._needed = goal.all_names
        self.cycling: Cycling | None = None
        self.spent = 0

    def install(self, section: dict[str, Any]) -> None:
        """Gives every rank the model, before any score. The other ranks build the model from its
        section of the config."""
        try_model(self._model, self._setting)
        self.team.memory = {"model": self._model, "setting": self._setting}
        recipe = section, self._model.controls, coarseness_of(self._model)
        for first_on_node in (True, False):
            self.team.call(shares.install, recipe, self._setting, first_on_node)

    def task(self, purpose: Purpose, step: int = 0, trajectories: int = 0) -> Task:
        """A task for selection: the protocols share their noise and their starting states."""
        model, key = self._model, (self._seed, purpose, step)
        count = self._mode.ensemble(trajectories or model.trajectories)
        distances = bool(self._setting.goal & set(model.distances))
        searched = self._objective.names
        goal = tuple(name for name in searched if name.removeprefix(VARIANCE) in model.observables)
        wanted = Wanted(distances, goal=goal, cycling=self.cycling)
        return Task(key, count, model.block, wanted, model.pool > 0)

    def answer(self, request: Request) -> Any:
        match request:
            case Score():
                return self._score(request)
            case Compare():
                return self._compare(request)
            case Differentiate():
                return self._differentiate(request)
            case Explore():
                return self._explore(request)
            case Descend():
                wanted = self.task(Purpose.SEARCH).wanted
                return self._collect(shares.descend_share, wanted, *request)

    def _score(self, request: Score) -> Scores:
        batch, purpose, step, trajectories, coarseness = request
        task = replace(self.task(purpose, step, trajectories), stretch=coarseness)
        return self._scores(merged(self._sums(task, batch)), batch)

    def _compare(self, request: Compare) -> Scores:
        batch, purpose, step, trajectories, response = request
        task = self.task(purpose, step, trajectories)
        task = replace(task, wanted=task.wanted._replace(response=response))
        task = self._in_blocks(task, _GROUPS // 4)
        return self.with_errors(in_groups(self._sums(task, batch)), batch)

    def _differentiate(self, request: Differentiate) -> Scores:
        batch, step, trajectories, coarseness, response = request
        task = self.task(Purpose.REFINE, step, trajectories)
        wanted = task.wanted._replace(gradients=True, response=response)
        total = merged(self._sums(replace(task, wanted=wanted, stretch=coarseness), batch))
        gradients, response = gradients_from(total)
        named = self._by_slice(gradients, batch, wanted.goal)
        return replace(self._scores(total, batch), gradients=named, response=response)

    def _explore(self, request: Explore) -> Scores:
        batch, step, trajectories, nudge, coarseness = request
        task = self.task(Purpose.REFINE, step, trajectories)
        wanted = task.wanted._replace(gradients=True, nudge=nudge)
        total = merged(self._sums(replace(task, wanted=wanted, stretch=coarseness), batch))
        found = {name: total[name] / total["count"][0] for name in EXPLORED}
        named = self._by_slice(np.moveaxis(found.pop("by_offsets"), 1, -1), batch, wanted.goal)
        return replace(self._scores(total, batch), gradients=named, network=found)

    def _by_slice(self, gradients: np.ndarray, batch: Batch, goal: tuple[str, ...]) -> Means:
        """The last rows are for the final values. Those of a free control are the last slice's."""
        slices = batch.values.shape[1]
        free = np.isnan(batch.final) & (not self.cycling)
        gradients[:, slices - 1] += gradients[:, slices:].sum(axis=1) * free[:, None]
        return {name: gradients[:, :slices, :, k] for k, name in enumerate(goal)}

    def sample(
        self,
        batch: Batch,
        purpose: Purpose,
        step: int,
        count: int,
        variant: Variant = Variant(),  # noqa: B008
    ) -> Sums:
        """For publication: sums over trajectories that each have a starting state of their own.

        To check a result, HALF_STEP halves each time step, whether the model takes it from dt or
        from the slices, and LONGER lets a cycle settle for twice as long.
        """
        task = replace(self.task(purpose, step, count), pooled=False)
        cycling = self.cycling
        if purpose == Purpose.HALF_STEP or (
            variant.finer and not isinstance(self._model, Explained)
        ):
            task = replace(task, stretch=0.5)
            edges = batch.times[0]
            batch = batch.cut_at((edges[1:] + edges[:-1]) / 2) if self._mode.noisy else batch
        if (purpose == Purpose.LONGER or variant.longer) and cycling:
            cycling = cycling._replace(settle=2 * max(cycling.settle, batch.times[0, -1]))
        distances = bool(self._model.distances) and not cycling
        published = purpose in (Purpose.FINAL, Purpose.EVALUATE)
        wanted = Wanted(distances, purpose == Purpose.TRIAL, published, cycling=cycling)
        if purpose not in (Purpose.TRIAL, Purpose.CHECK) and self._has_control_variates(batch):
            wanted = wanted._replace(control_variates=True)
            batch = batch.in_slices_of(batch.times[0, -1] / INTERVALS)
        task = replace(task, wanted=wanted, variant=variant)
        groups = _GROUPS // 2 if purpose == Purpose.TRIAL else _GROUPS
        return in_groups(self._sums(self._in_blocks(task, groups), batch))

    def _has_control_variates(self, batch: Batch) -> bool:
        """They would change a variance."""
        traceable = self._mode.noisy and gives_gradients(self._model, self._setting)
        return traceable and not batch.feedback and not self._setting.variances

    def report(self, sample: Sums, batch: Batch) -> dict[str, Any]:
        """Every observable of one protocol with its error, in the form of result.json."""
        warnings = [*doubtful_errors(self._model, merged(sample))]
        sample = with_noise_removed(sample)
        scores = self.with_errors(sample, batch)
        total = merged(sample)
        count = int(total["count"][0])
        errors = {}
        if count > 1:  # for a plain mean, the trajectories tell more than the groups do
            variances = total["observables"][0, 1] / count / (count - 1)
            errors = dict(zip(self._model.observables, np.sqrt(variances), strict=True))
        report = scores.report(self._objective, errors) | {
            "trajectories": count if count > 1 else 0
        }
        return report | {"warnings": warnings}

    def _in_blocks(self, task: Task, least: int) -> Task:
        block = max(task.trajectories // least, 1)
        if task.trajectories >= 2 * COUNT_MULTIPLE:
            block = self._mode.padded(block)
        return replace(task, block=min(task.block, block))

    def with_errors(self, groups: Sums, batch: Batch) -> Scores:
        rests = []
        count = len(groups["count"])
        for k in range(count if count > 1 else 0):
            rest = merged({name: np.delete(array, k, axis=0) for name, array in groups.items()})
            rests.append(self._scores(rest, batch).means)
        return replace(self._scores(merged(groups), batch), rests=tuple(rests))

    def _scores(self, total: Sums, batch: Batch) -> Scores:
        count = total["count"][0]
        sums = total["observables"][:, 0].T
        means = dict(zip(self._model.observables, sums / count, strict=True))
        if "tally" in total:
            with blame(self._model), np.errstate(all="ignore"):
                means |= self._model.compare(total["tally"] / count, batch.final_values)
        for k, name in enumerate(self._model.observables):
            if VARIANCE + name in self._needed:
                means[VARIANCE + name] = total["observables"][:, 1, k] / max(count - 1, 1)
        means |= {name: total[name] / count for name in total if name.startswith(PLACE)}
        means[DURATION] = batch.times[:, -1]
        return Scores(means, total.get("readings", np.empty(0)) / count)

    def _collect(self, function: Any, *arguments: Any) -> list[Any]:
        answers = self.team.call(function, *arguments)
        if reasons := [answer for answer in answers if isinstance(answer, str)]:
            raise StoppedError(f"stopped by {reasons[0]}")
        return [item for answer in answers for item in answer]

    def _sums(self, task: Task, batch: Batch) -> Sums:
        """Arrays of shape (parts, protocols, …), the same however the units were shared out."""
        if task.pooled and "pool" not in self.team.memory:
            self._make_pool()
        held = batch.held_for(self._setting.hold)
        leading = (task.part_count(len(batch)), len(batch))
        sums = {}
        for part, rows, piece in self._collect(shares.simulate_share, task, held):
            for name, array in piece.items():
                if name not in sums:
                    sums[name] = np.empty(leading + array.shape[1:])
                sums[name][part, rows] = array
        self.spent += task.trajectories * len(batch)
        return sums

    def _make_pool(self) -> None:
        size = min(self._model.pool, 4 * self._model.trajectories)
        block = min(self._model.block, self._mode.padded(size))
        task = Task((self._seed, Purpose.POOL, 0), -(-size // block) * block, block)
        blocks = self._collect(shares.make_pool, task)
        pool = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
        self.team.call(shares.keep_pool, pool)

"""Score a batch of protocols on all ranks, and sum the results in a fixed order."""

from dataclasses import replace
from typing import Any

import numpy as np
from numba.core.event import Listener, install_listener

from ga_mpi._config import DURATION, VARIANCE, Plan, blame
from ga_mpi._ground import Activity, InputError, Means, StoppedError, Sums, Team, clock, watch
from ga_mpi._protocol import Batch
from ga_mpi._scoring import shares
from ga_mpi._scoring.block import PLACE, Problem, has_control_variates
from ga_mpi._scoring.control_variates import INTERVALS, with_noise_removed
from ga_mpi._scoring.cycles import cycling_of
from ga_mpi._scoring.exploration import EXPLORED
from ga_mpi._scoring.likelihood_ratio import gradients_from
from ga_mpi._scoring.requests import (
    Compare,
    Descend,
    Differentiate,
    Explore,
    Mirror,
    Publish,
    Request,
    Sample,
    Score,
    Simulation,
    Try,
)
from ga_mpi._scoring.scores import Scores
from ga_mpi._scoring.seeds import Purpose
from ga_mpi._scoring.shares import Task
from ga_mpi._scoring.smoke_test import try_model
from ga_mpi._scoring.sums import merged
from ga_mpi._scoring.tails import doubtful_errors
from sims._abilities import Checkable
from sims._model import choices_of, particles_of

_GROUPS = 32  # of trajectories, for the jackknife
_MOST_POOLED = 10**6  # particles, which every rank holds. A large crowd's starts hardly differ


def in_groups(*samples: Sums) -> Sums:
    """Sums whose first axis is parts or groups of trajectories, as a few groups of like size."""
    names = [name for name in samples[0] if all(name in each for each in samples)]
    sums = {name: np.concatenate([each[name] for each in samples]) for name in names}
    count = min(len(sums["count"]), _GROUPS)
    groups = [merged({name: sums[name][k::count] for name in sums}) for k in range(count)]
    return {name: np.array([group[name] for group in groups]) for name in sums}


def problem_of(plan: Plan) -> Problem:
    model, setting = plan.model, plan.space.setting
    goal = [
        name for name in plan.objective.names if name.removeprefix(VARIANCE) in model.observables
    ]
    return Problem(setting, tuple(goal), cycling_of(model, setting, plan.settle))


class _Compiling(Listener):
    """Some kernels are compiled only when a request first needs them."""

    def on_start(self, _: Any) -> None:
        clock.begin(Activity.COMPILING)

    def on_end(self, _: Any) -> None:
        clock.end(Activity.COMPILING)


class Scorer:
    """A team has one at a time: making it gives every rank the plan's model."""

    @clock.doing(Activity.COMPILING)
    def __init__(self, team: Team, plan: Plan) -> None:
        self.team, self._model, self._objective = team, plan.model, plan.objective
        self._seed, self._mode = plan.seed, plan.mode
        self._needed = plan.objective.all_names
        self.spent = 0
        try:
            try_model(plan.model, plan.space.setting)
        except InputError as error:
            raise InputError(f"{plan.origin.label}: {error}") from None
        self.problem = problem_of(plan)
        team.memory = {"model": plan.model, "problem": self.problem}
        recipe = plan.content["model"], plan.space.declared, choices_of(plan.model)
        for first_on_node in (True, False):
            team.call(shares.install, recipe, self.problem, first_on_node)

    def task(self, purpose: Purpose, step: int, trajectories: int, fewest_blocks: int = 1) -> Task:
        """For a search, whose protocols share their starts with all others."""
        model, count = self._model, self._mode.ensemble(trajectories)
        block = max(count // fewest_blocks, 1)
        if count >= 2 * self._mode.lanes:
            block = self._mode.padded(block)
        pooled = model.pool > 0 and not self.problem.setting.settles_under
        return Task((self._seed, purpose, step), count, min(model.block, block), pooled)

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
            case Publish():
                return self._publish(request)
            case Try():
                return self._try(request)
            case Mirror():
                return self._mirror(request)
            case Descend():
                return self._collect(shares.descend_share, *request)

    def _score(self, request: Score) -> Scores:
        task = self.task(request.purpose, request.step, request.trajectories)
        return self._scores(merged(self._sums(task, request)), request.batch)

    def _compare(self, request: Compare) -> Scores:
        task = self.task(request.purpose, request.step, request.trajectories, _GROUPS // 4)
        return self._with_errors(in_groups(self._sums(task, request)), request.batch)

    def _mirror(self, request: Mirror) -> Scores:
        count = request.trajectories * request.side_by_side
        task = self._with_pool(self.task(Purpose.SEARCH, request.step, count))
        calls = self._collect(shares.mirror_share, task, request)
        total = {name: np.concatenate([each[name] for each in calls]) for name in calls[0]}
        self.spent += 2 * len(calls) * task.trajectories
        return self._scores_of(total, total["duration"], total["final"])

    def _total_for_gradients(self, request: Differentiate | Explore) -> Sums:
        task = self.task(Purpose.REFINE, request.step, request.trajectories)
        return merged(self._sums(replace(task, is_large=True), request))

    def _differentiate(self, request: Differentiate) -> Scores:
        total = self._total_for_gradients(request)
        gradients, response = gradients_from(total)
        named = self._by_slice(gradients, request.batch)
        return replace(self._scores(total, request.batch), gradients=named, response=response)

    def _explore(self, request: Explore) -> Scores:
        total = self._total_for_gradients(request)
        found = {name: total[name] / total["count"][0] for name in EXPLORED}
        named = self._by_slice(np.moveaxis(found.pop("by_offsets"), 1, -1), request.batch)
        return replace(self._scores(total, request.batch), gradients=named, network=found)

    def _by_slice(self, gradients: np.ndarray, batch: Batch) -> Means:
        """The last rows are for the final values. Those of a free control are the last slice's."""
        slices = batch.values.shape[1]
        free = np.isnan(batch.final) & (not self.problem.cycling)
        gradients[:, slices - 1] += gradients[:, slices:].sum(axis=1) * free[:, None]
        return {name: gradients[:, :slices, :, k] for k, name in enumerate(self.problem.goal)}

    def _fresh(self, request: Publish) -> tuple[Task, Publish]:
        """Each trajectory has a start of its own. Control variates need short slices."""
        batch, purpose, step, trajectories = request
        is_large = has_control_variates(self._model, self.problem.setting, batch)
        if is_large:
            request = request._replace(batch=batch.in_slices_of(batch.times[0, -1] / INTERVALS))
        task = self.task(purpose, step, trajectories, _GROUPS)
        return replace(task, pooled=False, is_large=is_large), request

    def _publish(self, request: Publish) -> Sums:
        return in_groups(self._sums(*self._fresh(request)))

    def samples(self, batch: Batch, purpose: Purpose, trajectories: int) -> np.ndarray:
        """(trajectories, observables) of one protocol, as `published` has them."""
        task, request = self._fresh(Publish(batch, purpose, 0, trajectories))
        held = Sample(request.batch.held_for(self.problem.setting.hold), *request[1:])
        return np.concatenate(self._collect(shares.sample_share, task, held))

    def _try(self, request: Try) -> Scores:
        """A model that shares no path may take its steps from the slices, so those are halved
        too."""
        batch, step, trajectories, variation = request
        if variation.finer and self._mode.noisy and not Checkable.of(self._model).shares_path:
            edges = batch.times[0]
            request = request._replace(batch=batch.cut_at((edges[1:] + edges[:-1]) / 2))
        task = self.task(Purpose.TRIAL, step, self._mode.padded(trajectories), _GROUPS // 8)
        task = replace(task, block=self._mode.padded(task.block), pooled=False)
        sums = self._sums(task, request)
        pieces = {name: np.concatenate(each.swapaxes(1, 2)) for name, each in sums.items()}
        return self._with_errors(in_groups(pieces), batch)

    def published(self, batch: Batch, purpose: Purpose, trajectories: int) -> dict[str, Any]:
        return self.report(self._publish(Publish(batch, purpose, 0, trajectories)), batch)

    def report(self, sample: Sums, batch: Batch) -> dict[str, Any]:
        """Every observable of one protocol with its error, in the form of result.json."""
        warnings = [*doubtful_errors(self._model, merged(sample))]
        sample = with_noise_removed(sample)
        scores = self._with_errors(sample, batch)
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

    def _with_errors(self, groups: Sums, batch: Batch) -> Scores:
        rests = []
        count = len(groups["count"])
        for k in range(count if count > 1 else 0):
            rest = merged({name: np.delete(array, k, axis=0) for name, array in groups.items()})
            rests.append(self._scores(rest, batch).means)
        return replace(self._scores(merged(groups), batch), rests=tuple(rests))

    def _scores(self, total: Sums, batch: Batch) -> Scores:
        return self._scores_of(total, batch.times[:, -1], batch.final_values)

    def _scores_of(self, total: Sums, durations: np.ndarray, final: np.ndarray) -> Scores:
        count = total["count"][0]
        sums = total["observables"][:, 0].T
        means = dict(zip(self._model.observables, sums / count, strict=True))
        if "tally" in total:
            with blame(self._model), np.errstate(all="ignore"):
                means |= self._model.compare(total["tally"] / count, final)
        for k, name in enumerate(self._model.observables):
            if VARIANCE + name in self._needed:
                means[VARIANCE + name] = total["observables"][:, 1, k] / max(count - 1, 1)
        means |= {name: total[name] / count for name in total if name.startswith(PLACE)}
        means[DURATION] = durations
        scores = Scores(means, total.get("readings", np.empty(0)) / count)
        if not self._mode.noisy:
            return scores
        variances = total["observables"][:, 1].T / max(count - 1, 1)
        spreads = dict(zip(self._model.observables, np.sqrt(variances), strict=True))
        # That of a variance is as for a Gaussian.
        spreads |= {VARIANCE + name: np.sqrt(2) * each**2 for name, each in spreads.items()}
        return replace(scores, spreads=spreads, trajectories=int(count))

    def _collect(self, function: Any, *arguments: Any) -> list[Any]:
        with install_listener("numba:compile", _Compiling()):
            answers = self.team.call(function, *arguments)
        watch.share_done = 0
        if reasons := [answer for answer in answers if isinstance(answer, str)]:
            raise StoppedError(f"stopped by {reasons[0]}")
        return [item for answer in answers for item in answer]

    def _sums(self, task: Task, request: Simulation) -> Sums:
        """Arrays of shape (parts, protocols, …), the same however the units were shared out."""
        task, batch = self._with_pool(task), request.batch
        held = request._replace(batch=batch.held_for(self.problem.setting.hold))
        leading = (task.part_count(len(batch)), len(batch))
        sums = {}
        for part, rows, piece in self._collect(shares.simulate_share, task, held):
            for name, array in piece.items():
                if name not in sums:
                    sums[name] = np.empty(leading + array.shape[1:])
                sums[name][part, rows] = array
        self.spent += task.trajectories * len(batch)
        return sums

    def _with_pool(self, task: Task) -> Task:
        """Makes the pool, if this is the first task that needs it."""
        if task.pooled and "pool" not in self.team.memory:
            self._make_pool()
        return task

    def _make_pool(self) -> None:
        fitting = max(_MOST_POOLED // particles_of(self._model), 1)
        size = min(self._model.pool, 4 * self._model.trajectories, fitting)
        block = min(self._model.block, self._mode.padded(size))
        task = Task((self._seed, Purpose.POOL, 0), -(-size // block) * block, block)
        blocks = self._collect(shares.make_pool, task)
        pool = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
        self.team.call(shares.keep_pool, pool)

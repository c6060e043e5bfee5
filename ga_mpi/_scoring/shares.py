"""How a generation is cut into units of work, and what a rank does with its share of them.

Trajectories come in blocks, each with noise of its own, and consecutive blocks form a part.
A unit is one protocol on one part. Blocks and parts do not depend on the number of ranks.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ga_mpi._config import blame, build_model, mode_of
from ga_mpi._ground import StoppedError, Sums, Team, requests, watch
from ga_mpi._protocol import Batch
from ga_mpi._scoring.block import Problem, in_lanes, simulate
from ga_mpi._scoring.gradients import ExactGradients
from ga_mpi._scoring.playing import first_controls, steady_state
from ga_mpi._scoring.requests import Compare, Differentiate, Mirror, Sample, Score, Simulation, Try
from ga_mpi._scoring.seeds import Purpose, generator
from ga_mpi._scoring.smoke_test import try_model
from ga_mpi._scoring.sums import merged
from sims import Model, Setting, State
from sims._abilities import Variation, varied
from sims._model import prepare

_ALIKE = 3  # durations that differ by less than this factor
_MOST_UNITS = 8192
_PARTS_FOR_MANY = 32  # however many protocols, since the parts are the groups of the jackknife
_MOST_LARGE_UNITS = 256  # that hold sums of products


@dataclass(frozen=True)
class Task:
    key: tuple[int, Purpose, int]  # seed, purpose, generation
    trajectories: int
    block: int
    pooled: bool = False  # whether the starts are drawn from a pool
    is_large: bool = False  # whether a unit holds sums of products

    @property
    def block_count(self) -> int:
        return math.ceil(self.trajectories / self.block)

    def part_count(self, protocols: int) -> int:
        """Capped, to bound the memory of rank 0. Ranks get like numbers of units, so there are no
        more parts than it takes to keep the largest small."""
        if self.is_large:
            most = max(_MOST_LARGE_UNITS // protocols, 1)
        else:
            most = max(_MOST_UNITS // protocols, _PARTS_FOR_MANY)
        largest = math.ceil(self.block_count / most)
        return math.ceil(self.block_count / largest)

    def blocks(self, part: int, protocols: int) -> list[tuple[int, int]]:
        """A part's blocks, as (number, trajectories)."""
        numbers = share(self.block_count, part, self.part_count(protocols))
        return [(n, min(self.block, self.trajectories - n * self.block)) for n in numbers]


def share(total: int, index: int, count: int) -> range:
    return range(total * index // count, total * (index + 1) // count)


def install(team: Team, recipe: tuple[Any, ...], problem: Problem, first_on_node: bool) -> None:
    """Build the model, first on one rank of each node, which fills the cache for the rest."""
    if team.rank and team.first_on_node == first_on_node:
        section, controls, choices = recipe
        model = build_model(section, controls)
        prepare(model, problem.setting, choices)
        if first_on_node:
            try_model(model, problem.setting)
        team.memory = {"model": model, "problem": problem}


def _interrupted(team: Team) -> str | None:
    team.check()
    return requests.reason()


def make_pool(team: Team, task: Task) -> list[State] | str:
    """This rank's share of the starting states, or the reason to stop."""
    model, blocks = team.memory["model"], []
    for block in share(task.trajectories // task.block, team.rank, team.size):
        if reason := _interrupted(team):
            return reason
        with blame(model):
            rng = generator(*task.key, block)
            blocks.append(
                steady_state(model, team.memory["problem"].setting.initial, task.block, rng)
            )
    return blocks


def keep_pool(team: Team, pool: State) -> None:
    team.memory["pool"] = pool


def _start(
    team: Team, model: Model, task: Task, request: Simulation, count: int, rng: np.random.Generator
) -> State:
    """That of the request's first protocol."""
    if not task.pooled:
        controls = first_controls(team.memory["problem"].setting, request.batch.values[0, 0])
        return steady_state(model, controls, count, rng, _variation_in(request))
    pool = team.memory["pool"]
    size = len(next(iter(pool.values())))
    chosen = rng.integers(size, size=mode_of(model).padded(count))
    return {name: array[chosen] for name, array in pool.items()}


def _variation_in(request: Simulation) -> Variation:
    return request.variation if isinstance(request, Try) else Variation()


def _for_rows(request: Simulation, rows: np.ndarray) -> Simulation:
    if isinstance(request, Compare | Differentiate) and request.response is not None:
        request = request._replace(response=request.response[rows])
    return request._replace(batch=request.batch[rows])


def _with_longer_settling(problem: Problem, period: float) -> Problem:
    if not (cycling := problem.cycling):
        return problem
    return problem._replace(cycling=cycling._replace(settle=2 * max(cycling.settle, period)))


def _calls(model: Model, setting: Setting, batch: Batch, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each call: as many at once as the model takes, if they share their times and
    their start."""
    groups: dict[bytes, list[int]] = {}
    for row in rows:
        shared = np.append(batch.times[row], first_controls(setting, batch.values[row, 0]))
        groups.setdefault(shared.tobytes(), []).append(row)
    for alike in groups.values():
        yield from np.split(np.array(alike), range(model.batch, len(alike), model.batch))


def _simulate_block(
    team: Team, task: Task, request: Simulation, rows: np.ndarray, block: int, count: int
) -> Sums | str:
    durations = request.batch.times[:, -1]
    variation, coarseness = _variation_in(request), getattr(request, "coarseness", 1)
    model, problem = varied(team.memory["model"], variation), team.memory["problem"]
    if variation.longer:
        problem = _with_longer_settling(problem, durations[0])
    calls = list(_calls(model, problem.setting, request.batch, rows))
    sums = []
    for number, some in enumerate(calls):
        if reason := _interrupted(team):
            return reason
        own = _for_rows(request, some)
        if not number or problem.setting.settles_under:
            rng = generator(*task.key, block)
            start = _start(team, model, task, own, count, rng)
        # A protocol takes as many steps as the longest that is alike, and so the same noise.
        duration = durations[some[0]]
        stretch = coarseness * (duration / durations[durations < _ALIKE * duration].max())
        stepper = model.model_copy(update={"dt": model.dt * stretch}) if stretch != 1 else model
        sums.append(simulate(own, stepper, problem, start, count, rng))
    order = np.argsort(np.concatenate(calls))
    return {name: np.concatenate([each[name] for each in sums])[order] for name in sums[0]}


def simulate_share(
    team: Team, task: Task, request: Simulation
) -> list[tuple[int, slice, Sums]] | str:
    """The sums of this rank's units, by part and rows of the batch, or the reason to stop."""
    size = len(request.batch)
    results = []
    units = share(task.part_count(size) * size, team.rank, team.size)
    for part in sorted({unit // size for unit in units}):
        rows = slice(max(units.start - part * size, 0), min(units.stop - part * size, size))
        total: Sums = {}
        for block, count in task.blocks(part, size):
            with blame(team.memory["model"]):
                sums = _simulate_block(team, task, request, np.arange(size)[rows], block, count)
            if isinstance(sums, str):
                return sums
            if total:
                sums = merged({name: np.array([total[name], sums[name]]) for name in sums})
            total = sums
        results.append((part, rows, total))
        watch.share_done = (part * size + rows.stop - units.start) / len(units)
    return results


def sample_share(team: Team, task: Task, request: Sample) -> list[np.ndarray] | str:
    """The values of this rank's trajectories, by block, or the reason to stop."""
    results = []
    for block in share(task.block_count, team.rank, team.size):
        count = min(task.block, task.trajectories - block * task.block)
        with blame(team.memory["model"]):
            found = _simulate_block(team, task, request, np.arange(1), block, count)
        if isinstance(found, str):
            return found
        results.append(found["samples"][0])
    return results


def _one_pair(team: Team, task: Task, request: Score, call: int) -> Sums | str:
    """On blocks of its own."""
    blocks, pieces = task.block_count, []
    for k in range(blocks):
        count = min(task.block, task.trajectories - k * task.block)
        sums = _simulate_block(team, task, request, np.arange(2), call * blocks + k, count)
        if isinstance(sums, str):
            return sums
        pieces.append(sums)
    return merged({name: np.array([each[name] for each in pieces]) for name in pieces[0]})


def _pairs_in_lanes(team: Team, task: Task, request: Score, call: int) -> Sums | str:
    """All first mutants in one call, and all second ones in another on the same noise."""
    if reason := _interrupted(team):
        return reason
    model, rng = team.memory["model"], generator(*task.key, call)
    start = _start(team, model, task, request, task.trajectories, rng)
    if request.coarseness != 1:
        model = model.model_copy(update={"dt": model.dt * request.coarseness})
    rows = np.arange(len(request.batch)).reshape(-1, 2).T
    first, second = (in_lanes(model, request.batch[each], start, rng) for each in rows)
    order = np.argsort(rows.ravel())
    return {name: np.concatenate([first[name], second[name]])[order] for name in first}


def mirror_share(team: Team, task: Task, request: Mirror) -> list[Sums] | str:
    """The sums of this rank's pairs, or the reason to stop."""
    results, pairs = [], request.side_by_side
    simulated = _one_pair if pairs == 1 else _pairs_in_lanes
    for call in share(len(request.offsets) // pairs, team.rank, team.size):
        batch = request.mutants(request.offsets[call * pairs : (call + 1) * pairs])
        held = batch.held_for(team.memory["problem"].setting.hold)
        with blame(team.memory["model"]):
            own = Score(held, Purpose.SEARCH, coarseness=request.coarseness)
            sums = simulated(team, task, own, call)
        if isinstance(sums, str):
            return sums
        results.append(sums | {"duration": batch.times[:, -1], "final": batch.final_values})
    return results


def descend_share(team: Team, function: Callable[..., Any], jobs: list[Any]) -> list[Any] | str:
    """What `function` makes of this rank's jobs with the exact gradients, or the reason to stop."""
    model, results = team.memory["model"], []
    gradients = ExactGradients(model, team.memory["problem"])

    def interruptible(lengths: np.ndarray, values: np.ndarray, fineness: float = 1) -> Any:
        if reason := _interrupted(team):
            raise StoppedError(reason)
        with blame(model):
            return gradients(lengths, values, fineness)

    try:
        for k in share(len(jobs), team.rank, team.size):
            results.append(function(interruptible, jobs[k]))
    except StoppedError as stop:
        return str(stop)
    return results

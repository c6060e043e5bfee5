"""How a generation is cut into units of work, and what a rank does with its share of them.

Trajectories come in blocks, each with noise of its own, and consecutive blocks form a part.
A unit is one protocol on one part. Blocks and parts do not depend on the number of ranks.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ga_mpi._config import blame, build_model, mode_of
from ga_mpi._ground import StoppedError, Sums, Team, requests
from ga_mpi._protocol import Batch
from ga_mpi._scoring.block import Wanted, simulate
from ga_mpi._scoring.gradients import ExactGradients
from ga_mpi._scoring.playing import Variant, steady_state
from ga_mpi._scoring.seeds import Purpose, generator
from ga_mpi._scoring.sums import merged
from ga_mpi._scoring.trial import try_model
from sims import Model, Setting, State
from sims._model import Explained, Gridded, prepare

_ALIKE = 3  # durations that differ by less than this factor
_MOST_UNITS, _FEWEST_PARTS = 8192, 32  # the parts are the groups of the jackknife
_MOST_LARGE_UNITS = 256  # that hold sums of products


@dataclass(frozen=True)
class Task:
    key: tuple[int, Purpose, int]  # seed, purpose, generation
    trajectories: int
    block: int
    wanted: Wanted = Wanted()  # noqa: RUF009
    pooled: bool = False
    stretch: float = 1  # of the model's dt
    variant: Variant = Variant()  # noqa: RUF009

    def part_count(self, protocols: int) -> int:
        """Capped, to bound the memory of rank 0."""
        blocks = -(-self.trajectories // self.block)
        if self.wanted.gradients or self.wanted.control_variates:
            return min(blocks, max(_MOST_LARGE_UNITS // protocols, 1))
        return min(blocks, max(_MOST_UNITS // protocols, _FEWEST_PARTS))

    def blocks(self, part: int, protocols: int) -> list[tuple[int, int]]:
        """A part's blocks, as (number, trajectories)."""
        numbers = share(-(-self.trajectories // self.block), part, self.part_count(protocols))
        return [(n, min(self.block, self.trajectories - n * self.block)) for n in numbers]


def share(total: int, index: int, count: int) -> range:
    return range(total * index // count, total * (index + 1) // count)


def install(team: Team, recipe: tuple[Any, ...], setting: Setting, first_on_node: bool) -> None:
    """Build the model, first on one rank of each node, which fills the cache for the rest."""
    if team.rank and team.first_on_node == first_on_node:
        section, controls, coarseness = recipe
        model = build_model(section, controls)
        prepare(model, setting, coarseness)
        if first_on_node:
            try_model(model, setting)
        team.memory.update(model=model, setting=setting)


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
            blocks.append(steady_state(model, team.memory["setting"].initial, task.block, rng))
    return blocks


def keep_pool(team: Team, pool: State) -> None:
    team.memory["pool"] = pool


def _start(team: Team, model: Model, task: Task, count: int, rng: np.random.Generator) -> State:
    pool = team.memory.get("pool")
    if not task.pooled or not pool:
        return steady_state(model, team.memory["setting"].initial, count, rng, task.variant)
    size = len(next(iter(pool.values())))
    chosen = rng.integers(size, size=mode_of(model).padded(count))
    return {name: array[chosen] for name, array in pool.items()}


def _calls(model: Model, times: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each call: as many at once as the model takes, if they share their times."""
    groups: dict[bytes, list[int]] = {}
    for row in rows:
        groups.setdefault(times[row].tobytes(), []).append(row)
    for alike in groups.values():
        yield from np.split(np.array(alike), range(model.batch, len(alike), model.batch))


def _simulate_block(
    team: Team, task: Task, batch: Batch, rows: np.ndarray, block: int, count: int
) -> Sums | str:
    model = team.memory["model"]
    durations = batch.times[:, -1]
    rng = generator(*task.key, block)
    if task.variant.finer is not None and isinstance(model, Explained):
        model = model.on_shared_path(task.variant.finer)
    if task.variant.fineness != 1 and isinstance(model, Gridded):
        model = model.refined(task.variant.fineness)
    start = _start(team, model, task, count, rng)
    calls = list(_calls(model, batch.times, rows))
    sums = []
    for some in calls:
        if reason := _interrupted(team):
            return reason
        # A protocol takes as many steps as the longest that is alike, and so the same noise.
        duration = durations[some[0]]
        stretch = task.stretch * (duration / durations[durations < _ALIKE * duration].max())
        stepper = model.model_copy(update={"dt": model.dt * stretch}) if stretch != 1 else model
        same_noise = copy.deepcopy(rng)
        wanted = task.wanted.of(some)
        sums.append(simulate(stepper, batch[some], start, count, same_noise, wanted))
    order = np.argsort(np.concatenate(calls))
    return {name: np.concatenate([each[name] for each in sums])[order] for name in sums[0]}


def simulate_share(team: Team, task: Task, batch: Batch) -> list[tuple[int, slice, Sums]] | str:
    """The sums of this rank's units, by part and rows of the batch, or the reason to stop."""
    size = len(batch)
    results = []
    units = share(task.part_count(size) * size, team.rank, team.size)
    for part in sorted({unit // size for unit in units}):
        rows = slice(max(units.start - part * size, 0), min(units.stop - part * size, size))
        total: Sums = {}
        for block, count in task.blocks(part, size):
            with blame(team.memory["model"]):
                sums = _simulate_block(team, task, batch, np.arange(size)[rows], block, count)
            if isinstance(sums, str):
                return sums
            if total:
                sums = merged({name: np.array([total[name], sums[name]]) for name in sums})
            total = sums
        results.append((part, rows, total))
    return results


def descend_share(
    team: Team, wanted: Wanted, function: Callable[..., Any], jobs: list[Any]
) -> list[Any] | str:
    """What `function` makes of this rank's jobs with the exact gradients, or the reason to stop."""
    model, results = team.memory["model"], []
    gradients = ExactGradients(model, team.memory["setting"], wanted)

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

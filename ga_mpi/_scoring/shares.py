"""How a generation is cut into units of work, and what a rank does with its share of them.

Trajectories come in blocks, each with noise of its own, and consecutive blocks form a part.
A unit is one protocol on one part. Blocks and parts do not depend on the number of ranks.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ga_mpi._config import blame, build_model, mode_of
from ga_mpi._ground import Team, requests
from ga_mpi._protocol import Batch
from ga_mpi._scoring.block import Purpose, generator, merged, simulate, steady_state
from ga_mpi._scoring.trial import try_model
from sims import Model, Setting, State


@dataclass(frozen=True)
class Task:
    key: tuple[int, Purpose, int]  # seed, purpose, generation
    trajectories: int
    block: int
    distances: bool = False
    pooled: bool = False
    stretch: float = 1  # of the model's dt

    def part_count(self, protocols: int) -> int:
        """Capped, to bound the memory of rank 0."""
        return min(-(-self.trajectories // self.block), max(8192 // protocols, 32))

    def blocks(self, part: int, protocols: int) -> list[tuple[int, int]]:
        """A part's blocks, as (number, trajectories)."""
        numbers = share(-(-self.trajectories // self.block), part, self.part_count(protocols))
        return [(n, min(self.block, self.trajectories - n * self.block)) for n in numbers]


def share(total: int, index: int, count: int) -> range:
    return range(total * index // count, total * (index + 1) // count)


def install(team: Team, section: dict[str, Any], setting: Setting, first_on_node: bool) -> None:
    """Build the model, first on one rank of each node, which fills numba's cache for the rest."""
    if team.rank and team.first_on_node == first_on_node:
        model = build_model(section)
        model.prepare(setting)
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


def _start(team: Team, task: Task, count: int, rng: np.random.Generator) -> State:
    model, pool = team.memory["model"], team.memory.get("pool")
    if not task.pooled or not pool:
        return steady_state(model, team.memory["setting"].initial, count, rng)
    size = len(next(iter(pool.values())))
    chosen = rng.integers(size, size=mode_of(model).padded(count))
    return {name: array[chosen] for name, array in pool.items()}


def _calls(model: Model, batch: Batch) -> Iterator[Batch]:
    """As many protocols at once as the model takes, if they share their times."""
    first, durations = 0, batch.times[:, -1].tolist()
    for last in range(1, len(batch) + 1):
        if last == len(batch) or last - first == model.batch or durations[last] != durations[first]:
            yield batch[first:last]
            first = last


def simulate_share(team: Team, task: Task, batch: Batch) -> list[tuple[int, slice, State]] | str:
    """The sums of this rank's units, by part and rows of the batch, or the reason to stop."""
    model, size, results = team.memory["model"], len(batch), []
    if task.stretch != 1:
        model = model.model_copy(update={"dt": model.dt * task.stretch})
    units = share(task.part_count(size) * size, team.rank, team.size)
    for part in sorted({unit // size for unit in units}):
        rows = slice(max(units.start - part * size, 0), min(units.stop - part * size, size))
        total: State = {}
        for block, count in task.blocks(part, size):
            rng, sums = generator(*task.key, block), []
            with blame(model):
                start = _start(team, task, count, rng)
                for some in _calls(model, batch[rows]):
                    if reason := _interrupted(team):
                        return reason
                    same_noise = copy.deepcopy(rng)
                    sums.append(simulate(model, some, start, count, same_noise, task.distances))
            new = {name: np.concatenate([each[name] for each in sums]) for name in sums[0]}
            total = (
                merged({name: np.array([total[name], new[name]]) for name in new}) if total else new
            )
        results.append((part, rows, total))
    return results

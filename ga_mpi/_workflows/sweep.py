"""The runs of a sweep, shared out over the ranks."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config.plan import Config
from ga_mpi._ground.errors import InputError, StoppedError
from ga_mpi._ground.progress import say
from ga_mpi._ground.team import Team
from ga_mpi._scoring.scorer import Scorer
from ga_mpi._scoring.shares import share
from ga_mpi._store.folder import Run, run_name
from ga_mpi._store.identity import require_same_run, store_config
from ga_mpi._store.lock import Lock
from ga_mpi._workflows.estimate import Cost, measure_cost
from ga_mpi._workflows.learn import learn_one
from ga_mpi._workflows.summary import write_summary

_WORTH_SHARING = 0.05  # seconds of a generation on each rank, beside which messages cost little


def sweep_costs(configs: list[Config]) -> list[Cost]:
    """Runs that differ only in their seed are timed once."""
    keys = [repr(config.to_dict() | {"seed": 0}) for config in configs]
    costs = {
        key: measure_cost(config) for key, config in dict(zip(keys, configs, strict=True)).items()
    }
    return [costs[key] for key in keys]


def plan(costs: list[Cost], ranks: int) -> tuple[list[int], list[list[int]]]:
    """The runs that can each keep all ranks busy, and for the rest, each smaller team's list."""
    large = [
        i
        for i, cost in enumerate(costs)
        if cost.generation >= _WORTH_SHARING * ranks and cost.efficiency(ranks) > 0.85
    ]
    small = sorted(set(range(len(costs))) - set(large), key=lambda i: (-costs[i].total, i))
    queues: list[list[int]] = [[] for _ in range(min(ranks, len(small)))]
    loads = np.zeros(len(queues))
    for i in small:
        queues[loads.argmin()].append(i)
        loads[loads.argmin()] += costs[i].total
    return large, queues


def _work_through(team: Team, queues: list[list[tuple[Any, ...]]]) -> str | None:
    """On every rank: join a smaller team and learn its runs. Returns why it stopped, if it did."""
    group = next(g for g in range(len(queues)) if team.rank in share(team.size, g, len(queues)))
    with team.split(group) as own:

        def learn_all() -> None:
            for folder, *config in queues[group]:
                learn_one(own, Config(*config), folder, alone=False)

        try:
            own.lead(learn_all)
        except StoppedError as stop:
            return str(stop)
    return None


def _is_finished(config: Config, folder: Path) -> bool:
    result = Run(folder).result
    return bool(
        result
        and (result["converged"] or result["generations"] >= config._sections.search.generations)
    )


def learn_sweep(team: Team, config: Config, folder: Path, index: int | None) -> None:
    """With an index, only that run, so that the tasks of a job array can share the folder."""
    jobs = [
        (run, folder / run_name(each))
        for run, each in zip(config._runs, config._combinations, strict=True)
    ]
    if index is not None and not 0 <= index < len(jobs):
        raise InputError(f"--index: this sweep has {len(jobs)} runs; give 0 to {len(jobs) - 1}")
    chosen = jobs if index is None else [jobs[index]]
    for job in [(config, folder), *chosen]:
        require_same_run(*job)
    todo = [job for job in chosen if not _is_finished(*job)]
    costs = sweep_costs([run for run, _ in todo])
    with Lock(folder) if index is None else contextlib.nullcontext():
        store_config(config, folder)
        hours = sum(cost.total for cost in costs) / 3600
        say(f"{folder}: {len(todo)} of {len(chosen)} runs to do, about {hours:.2g} core-hours")
        large, queues = plan(costs, team.size)
        try:
            for i in large:
                learn_one(team, *todo[i], alone=False)
                write_summary(Run(folder))
            if queues:
                for run in {type(run.model): run for run, _ in todo}.values():
                    Scorer(team, run)  # fills each node's cache before the teams could race to
                # A model from a user's file cannot be pickled, so each team builds its own.
                parts = [
                    (path, run.to_dict(), run.name, run._source, run._folder) for run, path in todo
                ]
                for reason in filter(
                    None, team.call(_work_through, [[parts[i] for i in queue] for queue in queues])
                ):
                    raise StoppedError(reason)
        finally:
            write_summary(Run(folder))

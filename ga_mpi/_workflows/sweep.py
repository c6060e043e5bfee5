"""The runs of a sweep, shared out over the ranks."""

import contextlib
import math
from pathlib import Path

import numpy as np

from ga_mpi._config import Origin, Plan, make_plan
from ga_mpi._ground import StoppedError, Team, clock, say
from ga_mpi._scoring import Scorer, share
from ga_mpi._store import (
    Lock,
    as_begun,
    require_same_run,
    restore_or_name,
    run_folder,
    store_config,
)
from ga_mpi._workflows.costs import Cost, sweep_costs, sweep_forecast
from ga_mpi._workflows.one_run import is_finished, learn_one
from ga_mpi._workflows.sweep_summary import write_summary

_MOST_SUMMARIES = 10  # while a sweep goes on; each reads all of its results


def deal_out(costs: list[Cost], ranks: int) -> tuple[list[int], list[list[int]]]:
    """The runs that can each keep all ranks busy, and for the rest, each smaller team's list."""
    large = [i for i, cost in enumerate(costs) if cost.busy(ranks) > 0.85]
    small = sorted(set(range(len(costs))) - set(large), key=lambda i: (-costs[i].total, i))
    queues: list[list[int]] = [[] for _ in range(min(ranks, len(small)))]
    loads = np.zeros(len(queues))
    for i in small:
        queues[loads.argmin()].append(i)
        loads[loads.argmin()] += costs[i].total
    return large, queues


def _work_through(team: Team, queues: list[list[tuple[Origin, Path]]]) -> str | None:
    """On every rank: join a smaller team and learn its runs. Returns why it stopped, if it did."""
    group = next(g for g in range(len(queues)) if team.rank in share(team.size, g, len(queues)))
    with team.split(group) as own:

        def learn_all() -> None:
            for origin, folder in queues[group]:
                learn_one(own, make_plan(origin), folder, alone=False)

        try:
            own.lead(learn_all)
        except StoppedError as stop:
            return str(stop)
    return None


def _learn_in_teams(team: Team, queues: list[list[tuple[Plan, Path]]]) -> None:
    kinds = {type(plan.model): plan for queue in queues for plan, _ in queue}
    for plan in kinds.values():
        Scorer(team, plan)  # fills each node's cache before the teams could race to
    # A model from a user's file cannot be pickled, so each team builds its own.
    origins = [[(plan.origin, folder) for plan, folder in queue] for queue in queues]
    if reasons := [reason for reason in team.call(_work_through, origins) if reason]:
        raise StoppedError(reasons[0])


def runs_as_begun(plan: Plan, folder: Path) -> list[tuple[Plan, Path]]:
    """A sweep's runs or the single one, each with its folder. Refuses a folder of another run."""
    plan = as_begun(plan, folder)
    require_same_run(plan, folder)
    runs = []
    for run in plan.runs:
        path = run_folder(folder, run.swept)
        restore_or_name(path)
        runs += runs_as_begun(run, path)
    return runs or [(plan, folder)]


def learn_sweep(team: Team, sweep: Plan, folder: Path) -> None:
    """The tasks of a job array share the folder. Each plans only its own runs."""
    chosen = runs_as_begun(sweep, folder)
    sweep = as_begun(sweep, folder)
    todo = [job for job in chosen if not is_finished(*job)]
    costs = sweep_costs([run for run, _ in todo])
    with contextlib.nullcontext() if sweep.origin.only else Lock(folder):
        store_config(sweep, folder)
        say(f"{folder}: {len(todo)} of {len(chosen)} runs to do")
        if todo:
            say(f"Expect {sweep_forecast(costs, team.cores, clock.total())}")
        large, queues = deal_out(costs, team.size)
        try:
            for done, i in enumerate(large, 1):
                learn_one(team, *todo[i], alone=False)
                if done % math.ceil(len(chosen) / _MOST_SUMMARIES) == 0:
                    write_summary(folder)
            if queues:
                _learn_in_teams(team, [[todo[i] for i in queue] for queue in queues])
        finally:
            write_summary(folder)

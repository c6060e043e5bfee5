"""One run, from its first generation to its result."""

from pathlib import Path

import numpy as np

from ga_mpi._checks import (
    ALL_CHOICES,
    checked,
    extreme_protocols,
    require_finite,
    with_cycle_settled,
)
from ga_mpi._config import Plan, core_seconds
from ga_mpi._ground import Activity, StoppedError, Team, clock, counted, say, warn
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Scorer
from ga_mpi._search import search_of
from ga_mpi._store import (
    Run,
    as_begun,
    claim,
    kept_settings,
    read_provenance,
    starting_values,
)
from ga_mpi._workflows.costs import forecast, measure_cost
from ga_mpi._workflows.evaluation import evaluate
from ga_mpi._workflows.stages import STAGES, recall
from ga_mpi._workflows.work import Work
from sims._abilities import Explained


@clock.doing(Activity.CHECKS)
def prepared(team: Team, plan: Plan) -> tuple[Plan, list[str]]:
    """For a new run: refuse what cannot work, and mend its choices. Also returns the warnings."""
    if plan.mode.on_grid:  # it has tried itself, and its result gets finer grids
        return plan, []
    space = plan.space
    edges = np.linspace(0, space.first_duration, space.slices + 1)
    start = space.protocol(edges, starting_values(plan))
    if Explained.of(plan.model).explanation():  # it can tell where its equations fail
        batch = Batch.of(start, space.setting)
        report = Scorer(team, plan).published(batch, Purpose.TRIAL, plan.mode.lanes)
        require_finite(plan, start, report | {"objective": {"mean": 0}})
    found = checked(team, plan, extreme_protocols(space), plan.model.trajectories, ALL_CHOICES)
    found.require_stable(start)
    return found.plan, [f"at the corners of the bounds, {warning}" for warning in found.warnings]


def is_finished(plan: Plan, folder: Path) -> bool:
    if not (result := Run(folder).result):
        return False
    settings = plan.search.settings
    searched = result["converged"] or result["generations"] >= settings.generations
    if settings.budget and plan.mode.noisy and result["generations"] < settings.generations:
        searched = core_seconds(result.get("budget", settings.budget)) >= core_seconds(
            settings.budget
        )
        searched |= result["converged"] and settings.method != "strategy"
    evaluated = max(result["trajectories"], 1) >= plan.mode.ensemble(plan.fresh_trajectories)
    if confirmed := result.get("confirmation"):
        evaluated = confirmed["trajectories"] >= plan.fresh_trajectories
    return searched and evaluated


def _keep_best_so_far(work: Work) -> None:
    work.writer.flush()
    if work.best and not Run(work.writer.folder).result:
        work.writer.write_protocol(work.protocol)


def _began_with_a_fit(plan: Plan, folder: Path) -> bool:
    provenance = read_provenance(folder) if plan.content["model"].get("tables") else None
    return bool(provenance and provenance.format_version < 4)


def learn_one(team: Team, plan: Plan, folder: Path, alone: bool = True) -> None:
    """On the team's rank 0. `alone` is false for one of a sweep's runs, which say less."""
    name = str(folder) if alone else folder.name
    today = plan
    plan = as_begun(plan, folder)
    if not (folder / "config.yaml").exists():
        plan, warnings = prepared(team, plan)
        today = plan
        for warning in warnings:
            warn(f"{plan.origin.label}: {warning}")
    elif not is_finished(plan, folder):
        plan = with_cycle_settled(team, plan, extreme_protocols(plan.space))
    scorer = Scorer(team, plan)
    with claim(plan, folder) as (writer, state):
        if kept := kept_settings(today, plan):
            say(f"{name}: keeps what it began with, {', '.join(kept)}")
        search = search_of(plan.search, state)
        if is_finished(plan, folder):
            say(f"{name}: already finished")
            return
        if _began_with_a_fit(plan, folder):
            change = "it began with one smooth fit of each table, and goes on with a spline"
            warn(f"{name}: {change}, so its earlier scores may differ")
        done = search.generation
        begins = f"continuing from generation {done}" if done else "starting"
        say(f"{name}: {begins} on {counted(team.size, 'rank')}")
        if alone:
            cost = measure_cost(plan)
            say(f"Expect {forecast(plan, cost, team.cores, clock.total())}")
        work = Work(plan, scorer, writer, search, name, bar=alone)
        writer.best, writer.ranks = lambda: work.protocol, team.size
        stages = (recall, evaluate) if search.done and Run(folder).result else STAGES
        try:
            for stage in stages:
                stage(work)
        except StoppedError as stop:
            _keep_best_so_far(work)
            where = f"{name}: {stop} after generation {search.generation}"
            raise StoppedError(f"{where}; repeat the command to continue") from None

"""The public functions. Under mpirun every rank makes the same call and gets the same answer."""

import json
from pathlib import Path
from typing import Any

from ga_mpi import __version__
from ga_mpi._checks import model_warnings
from ga_mpi._config import EXTERNAL, NUMERICAL_KEYS, ConfigSource, Plan, load_plan, value_at
from ga_mpi._ground import (
    Activity,
    InputError,
    Team,
    clock,
    counted,
    one_thread,
    parse_time,
    requests,
    say,
    warn,
    world,
)
from ga_mpi._protocol import Protocol
from ga_mpi._store import (
    ProtocolSource,
    Run,
    as_begun,
    claim,
    find_protocol,
    named_protocols,
    restore_or_name,
    starting_values,
)
from ga_mpi._workflows.costs import forecast, measure_cost, sweep_costs, sweep_forecast
from ga_mpi._workflows.one_run import learn_one, prepared
from ga_mpi._workflows.questions import Question, lead_evaluation
from ga_mpi._workflows.sweep import learn_sweep
from sims._abilities import Explained
from sims._kernels import digest, keep, recall


def show_warnings(plan: Plan) -> None:
    """Prints the plan's warnings. A sweep gets only those that take no simulation to find."""
    found = [run.warning for run in plan.runs if run.warning] if plan.runs else model_warnings(plan)
    for warning in dict.fromkeys(found):
        warn(f"{plan.origin.label}: {warning}")


def lead_learning(team: Team, plan: Plan, out: str | Path | None) -> Path:
    folder = Path("runs", plan.origin.name) if out is None else Path(out)
    restore_or_name(folder)
    show_warnings(plan)
    if plan.content["model"]["kind"] == EXTERNAL:
        if plan.runs:
            raise InputError(f"{plan.origin.label}: sweep: an experiment has none; remove it")
        with claim(as_begun(plan, folder), folder):
            say(f"{folder}: ready for the experiment; go on with `ga-mpi ask`")
    elif plan.runs:
        learn_sweep(team, plan, folder)
    else:
        learn_one(team, plan, folder)
    return folder


def _checked(plan: Plan) -> Plan:
    """The plan as a run would mend it. The outcome is cached, since a config is often checked
    again."""
    name = f"mends-{digest(__version__, plan.content, plan.origin.content, plan.made_from)}.json"
    if content := recall(name):
        outcome = json.loads(content)
    else:
        mended, warnings = prepared(Team(), plan)
        changes = {key: value_at(mended.content, key) for key in NUMERICAL_KEYS.values()}
        changes = {k: each for k, each in changes.items() if each != value_at(plan.content, k)}
        changes |= {"chosen": mended.content["chosen"]} if changes else {}
        outcome = {"changes": changes, "warnings": warnings}
        keep(name, json.dumps(outcome).encode())
    for warning in outcome["warnings"]:
        warn(f"{plan.origin.label}: {warning}")
    return plan.varied(outcome["changes"]) if outcome["changes"] else plan


def _start_up() -> float:
    """The seconds so far, less the compiling, since a run here will find the kernels."""
    return clock.total() - clock.read()[Activity.COMPILING]


def check_plan(plan: Plan, cores: int) -> str:
    """Refuse what a run would refuse, and say how long it would take."""
    runs, search = plan.runs or [plan], plan.search.settings
    for run in runs:
        starting_values(run)
    show_warnings(plan)
    if not plan.mode.simulated:
        return f"{search.generations + 1} rounds of {search.population} measurements"
    if plan.runs:
        costs = sweep_costs(runs)
        return f"{counted(len(runs), 'run')}, {sweep_forecast(costs, cores, _start_up())}"
    plan = _checked(plan)
    lines = [f"  {line}" for line in Explained.of(plan.model).explanation()]
    cost = measure_cost(plan)
    return "\n".join([forecast(plan, cost, cores, _start_up()), *lines])


def learn(
    config: ConfigSource, out: str | Path | None = None, *, max_time: str | None = None
) -> Run:
    """Learn a protocol, or go on learning it, in the folder `out` (by default runs/NAME)."""
    team = world()
    seconds = None if max_time is None else parse_time(max_time, "max_time")
    clock.take()  # the caller's time is not the run's
    with requests.listen(seconds), one_thread():
        return Run(team.lead(lambda: lead_learning(team, load_plan(config), out)))


def evaluate(
    config: ConfigSource, protocol: ProtocolSource, *, clip: bool = False, stretch: bool = False
) -> dict[str, Any]:
    """Score a protocol on `model.trajectories` fresh trajectories, in the form of result.json.

    For a sweep that is its first point, and `points` has each one with its `swept` keys.
    """
    team = world()
    with one_thread():
        return team.lead(
            lambda: lead_evaluation(team, load_plan(config), Question(protocol, clip, stretch))
        )


def baselines(config: ConfigSource) -> dict[str, Protocol]:
    """The named protocols that exist for this config. Some may leave its bounds."""
    return named_protocols(load_plan(config))


def load_protocol(config: ConfigSource, source: ProtocolSource, *, clip: bool = False) -> Protocol:
    """Reads a baseline's name, a protocol file, a policy file or a run's folder."""
    return find_protocol(load_plan(config), source, clip)

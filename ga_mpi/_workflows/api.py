"""The public functions. Under mpirun every rank makes the same call and gets the same answer."""

from pathlib import Path
from typing import Any

from ga_mpi._config import EXTERNAL, ConfigSource, Plan, load_plan
from ga_mpi._ground import (
    InputError,
    Team,
    counted,
    one_thread,
    parse_time,
    requests,
    say,
    warn,
    world,
)
from ga_mpi._protocol import Batch, Protocol
from ga_mpi._scoring import Purpose
from ga_mpi._store import (
    ProtocolSource,
    Run,
    as_begun,
    claim,
    find_protocol,
    named_protocols,
    starting_values,
)
from ga_mpi._workflows.costs import forecast, sweep_costs
from ga_mpi._workflows.one_run import learn_one, scorer_for
from ga_mpi._workflows.soundness import explanation, model_warnings, report_on, require_stable
from ga_mpi._workflows.sweep import learn_sweep


def show_warnings(plan: Plan) -> None:
    """Of a sweep, those that take no simulation to find."""
    found = [run.warning for run in plan.runs if run.warning] if plan.runs else model_warnings(plan)
    for warning in dict.fromkeys(found):
        warn(f"{plan.origin.label}: {warning}")


def lead_learning(team: Team, plan: Plan, out: str | Path | None) -> Path:
    folder = Path("runs", plan.origin.name) if out is None else Path(out)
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


def lead_evaluation(team: Team, plan: Plan, source: ProtocolSource, clip: bool) -> dict[str, Any]:
    if plan.runs:
        plan = plan.runs[0]
        warn(f"{plan.origin.label}: is a sweep, so its first run is used: {plan.swept}")
    protocol = find_protocol(plan, source, clip)
    if protocol.duration > plan.space.setting.duration * (1 + 1e-9):
        warn(f"this protocol takes {protocol.duration:g}, which is longer than protocol.duration")
        plan = plan.changed({"protocol.duration": protocol.duration})
    show_warnings(plan)
    scorer, batch = scorer_for(team, plan), Batch.of(protocol, plan.space.setting)
    require_stable(plan, scorer, protocol)
    report = report_on(scorer, batch, Purpose.EVALUATE, plan.model.trajectories)
    report["warnings"] = model_warnings(plan)
    if names := plan.space.too_fast(protocol):
        warn(f"{' and '.join(names)}: faster than max_rate, so this protocol is infeasible")
        report["feasible"] = False
    return report


def check_plan(plan: Plan, cores: int) -> str:
    """Refuse what a run would refuse, and say how long it would take."""
    runs, search = plan.runs or [plan], plan.search.settings
    for run in runs:
        starting_values(run)
    show_warnings(plan)
    if not plan.mode.simulated:
        return f"{search.generations + 1} rounds of {search.population} measurements"
    costs = sweep_costs(runs)
    if not plan.runs:
        lines = [f"  {line}" for line in explanation(plan.model)]
        return "\n".join([forecast(plan, costs[0], cores), *lines])
    hours = sum(cost.total for cost in costs) / 3600
    return f"{counted(len(runs), 'run')}, about {hours:.2g} core-hours"


def learn(
    config: ConfigSource, out: str | Path | None = None, *, max_time: str | None = None
) -> Run:
    """Learn a protocol, or go on learning it, in the folder `out` (by default runs/NAME)."""
    team = world()
    seconds = None if max_time is None else parse_time(max_time, "max_time")
    with requests.listen(seconds), one_thread():
        return Run(team.lead(lambda: lead_learning(team, load_plan(config), out)))


def evaluate(
    config: ConfigSource, protocol: ProtocolSource, *, clip: bool = False
) -> dict[str, Any]:
    """Score a protocol on `model.trajectories` fresh trajectories, in the form of result.json."""
    team = world()
    with one_thread():
        return team.lead(lambda: lead_evaluation(team, load_plan(config), protocol, clip))


def baselines(config: ConfigSource) -> dict[str, Protocol]:
    """The named protocols that exist for this config. Some may leave its bounds."""
    return named_protocols(load_plan(config))


def load_protocol(config: ConfigSource, source: ProtocolSource, *, clip: bool = False) -> Protocol:
    """From a baseline's name, a protocol file, a policy file or a run's folder."""
    return find_protocol(load_plan(config), source, clip)

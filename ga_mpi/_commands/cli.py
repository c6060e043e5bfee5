"""The `ga-mpi` command. Each command imports what it needs, so that `--help` answers at once."""

import json as json_format
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import App, Parameter

from ga_mpi import __version__
from ga_mpi._commands.execute import execute
from ga_mpi._ground.errors import InputError, suggest
from ga_mpi._ground.shipped import find_file, shipped_files
from ga_mpi._ground.stop import parse_time, requests
from ga_mpi._ground.team import world

if TYPE_CHECKING:
    from ga_mpi._config.plan import Config

app = App(
    name="ga-mpi",
    version=__version__,
    help="Learn time-dependent control protocols.",
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
)
ConfigName = Annotated[str, Parameter(help="A config file, or the name of a shipped one.")]
Settings = Annotated[
    Sequence[str],
    Parameter(name="--set", help="KEY=VALUE, as in model.particles=12. May be repeated."),
]


def _load(config: str, settings: Sequence[str]) -> "Config":
    from ga_mpi._config.plan import load_config
    from ga_mpi._config.yaml import parse_yaml

    overrides = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if not key or not value:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in model.particles=12")
        overrides[key] = parse_yaml(value, f"--set {key}")
        if key == "search.start" and Path(value).exists():
            overrides[key] = str(Path(value).resolve())  # a path that is typed starts from here
    return load_config(config, overrides)


@app.command
def run(
    config: ConfigName,
    /,
    *,
    out: Path | None = None,
    settings: Settings = (),
    max_time: str | None = None,
    index: int | None = None,
) -> None:
    """Learn a protocol, or continue to. Exits with status 75 if it is stopped early.

    Parameters
    ----------
    out
        The run's folder; by default runs/NAME.
    max_time
        Stop cleanly after this time: 12:00:00, 30m or 90s. A bare number means minutes.
    index
        Do only this run of a sweep, counted from 0.
    """

    def lead() -> None:
        from ga_mpi._store.folder import Run
        from ga_mpi._workflows.api import lead_learning
        from ga_mpi._workflows.summary import closing_summary

        loaded = _load(config, settings)
        print(closing_summary(Run(lead_learning(world(), loaded, out, index)), loaded._objective))

    with requests.listen(None if max_time is None else parse_time(max_time, "--max-time")):
        world().lead(lead)


@app.command
def evaluate(
    config: ConfigName,
    /,
    *,
    protocol: str,
    settings: Settings = (),
    clip: bool = False,
    json: bool = False,
) -> None:
    """Score a protocol on fresh trajectories.

    Parameters
    ----------
    protocol
        A protocol or policy file, a run's folder, or a baseline such as linear or power:25.
    clip
        Clip values to the bounds instead of refusing them.
    json
        Print JSON.
    """

    def lead() -> None:
        from ga_mpi._workflows.api import lead_evaluation
        from ga_mpi._workflows.summary import describe_report

        loaded = _load(config, settings)
        report = lead_evaluation(world(), loaded, protocol, clip)
        print(
            json_format.dumps(report, indent=2)
            if json
            else describe_report(report, loaded._objective)
        )

    world().lead(lead)


@app.command
def check(config: ConfigName, /, *, settings: Settings = (), ranks: int | None = None) -> None:
    """Validate a config and estimate its core-hours.

    Parameters
    ----------
    ranks
        Estimate the time on so many cores; by default this machine's.
    """
    from ga_mpi._ground.progress import counted
    from ga_mpi._store.sources import starting_values
    from ga_mpi._workflows.api import show_warnings
    from ga_mpi._workflows.estimate import forecast
    from ga_mpi._workflows.sweep import sweep_costs

    if ranks is not None and ranks < 1:
        raise InputError("--ranks: give 1 or more")
    loaded = _load(config, settings)
    runs = loaded._runs or [loaded]
    for each in runs:
        starting_values(each)
    show_warnings(loaded)
    if loaded._external:
        search = loaded._sections.search
        extent = f"{search.generations + 1} rounds of {search.population} measurements"
    elif loaded._runs:
        hours = sum(cost.total for cost in sweep_costs(runs)) / 3600
        extent = f"{counted(len(runs), 'run')}, about {hours:.2g} core-hours"
    else:
        extent = forecast(loaded, sweep_costs(runs)[0], ranks or os.cpu_count() or 1)
    print(f"{config} is valid: {extent}")


@app.command
def status(folder: Path, /) -> None:
    """Show the progress of a running or finished run or sweep."""
    from ga_mpi._store import folder as _folder
    from ga_mpi._workflows import summary as _summary

    print(_summary.status(_folder.open_run(folder)))


@app.command
def init(name: str | None = None, /) -> None:
    """List the shipped configs, or copy one to this folder."""
    from ga_mpi._ground.files import write_atomically

    configs = shipped_files("configs")
    if name is None:
        for each, path in configs.items():
            print(f"{each:20} {path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    if (source := configs.get(name.removesuffix(".yaml"))) is None:
        raise InputError(f"{name}: no config is shipped by that name; {suggest(name, configs)}")
    if Path(source.name).exists():
        raise InputError(f"{source.name}: exists already; move it away first")
    write_atomically(Path(source.name), source.read_bytes())
    print(f"Wrote {source.name}")


@app.command
def job(
    config: ConfigName,
    /,
    *,
    machine: str = "perlmutter",
    account: str | None = None,
    time: str | None = None,
    ranks: int | None = None,
    qos: str | None = None,
    partition: str | None = None,
    out: Path | None = None,
    settings: Settings = (),
    array: Annotated[bool, Parameter(negative="--no-array")] = True,
) -> None:
    """Print a Slurm script that requeues itself until the run has finished.

    Parameters
    ----------
    machine
        A machine profile: perlmutter, generic, or your own file.
    account
        The project to charge.
    time
        The limit of each submission: 12:00:00 or 30m.
    ranks
        For the run, or for each task of an array.
    out
        The run's folder; by default runs/NAME.
    array
        A sweep gets a job array, with a task for each run, or else one job for all.
    """
    from ga_mpi._commands.job import job_script

    loaded, path = _load(config, settings), find_file(config, "configs")
    arguments = [str(path.resolve()) if path == Path(config) else path.stem]
    arguments += [
        f"--out={(out or Path('runs', loaded.name)).resolve()}",
        *(f"--set={each}" for each in settings),
    ]
    choices = {"account": account, "time": time, "ranks": ranks, "qos": qos, "partition": partition}
    print(job_script(loaded, arguments, machine, choices, array), end="")


@app.command
def export(folder: Path, /, *, slices: int = 1000) -> None:
    """Print a run's protocol as equal slices without header or times, as NESTbench25 takes it."""
    from ga_mpi._ground.tables import MOST_ROWS
    from ga_mpi._store.folder import open_run
    from ga_mpi._store.sources import resample

    if not 1 <= slices <= MOST_ROWS:
        raise InputError(f"--slices: give 1 to {MOST_ROWS}")
    stored = open_run(folder)
    protocol = stored.protocol
    for row in resample(protocol, slices):
        print(*(f"{row[protocol.controls.index(name)]:.10g}" for name in stored.config.controls))


@app.command
def ask(folder: Path, /) -> None:
    """Write an experiment's next protocols, and a sheet for their results."""
    from ga_mpi._workflows import experiment as _experiment

    sheet = _experiment.ask(folder)
    print(
        f"Measure the protocols in {sheet.parent} and fill in {sheet}"
        if sheet
        else f"{folder}: has finished"
    )


@app.command
def tell(folder: Path, sheet: Path | None = None, /) -> None:
    """Take an experiment's results from the sheet that `ask` wrote, or from another file."""
    from ga_mpi._workflows import experiment as _experiment
    from ga_mpi._workflows import summary as _summary

    told = _experiment.tell(folder, sheet)
    print(_summary.closing_summary(told, told.config._objective))


def main(arguments: list[str] | None = None) -> int:
    return execute(app, sys.argv[1:] if arguments is None else arguments)

"""The `ga-mpi` command. Each command imports what it needs, so that `--help` answers at once."""

import json as json_format
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import ga_mpi
from ga_mpi import _ground
from ga_mpi._commands.apps import execute, new_app
from ga_mpi._ground import InputError, parse_time, requests, suggest, world

if TYPE_CHECKING:
    from ga_mpi._config import Plan

app = new_app("ga-mpi", "Learn time-dependent control protocols.")
ConfigName = Annotated[str, Parameter(help="A config file, or the name of a shipped one.")]
Settings = Annotated[
    Sequence[str],
    Parameter(name="--set", help="KEY=VALUE, as in model.particles=12. May be repeated."),
]
_MOST_SAMPLES = 10**6  # of a waveform
# A shipped config is of the first kind whose sign it holds.
_KINDS = (
    ("The NESTbench25 benchmark", "NESTbench25"),
    ("Feedback", "feedback:"),
    ("Engines and cycles", "periodic: true"),
    ("Equations for a crowd", "pair:"),
    ("Equations for a crowd", "neighbours:"),
    ("Equations for one particle", "kind: equations"),
    ("In the laboratory", "kind: external"),
    ("The paper's crowds", "work_per_particle"),
    ("The paper's single particles", ""),
)


def _overrides(settings: Sequence[str]) -> dict[str, Any]:
    from ga_mpi._config import parse_yaml

    overrides = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if not key or not value:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in model.particles=12")
        overrides[key] = parse_yaml(value, f"--set {key[:60]}")
        if key == "search.start" and Path(value).exists():
            overrides[key] = str(Path(value).resolve())  # a path that is typed starts from here
    return overrides


def _load(config: str, settings: Sequence[str], only: slice | None = None) -> "Plan":
    from ga_mpi._config import load_plan
    from ga_mpi._store import restore_or_name

    if Path(config).name == "config.yaml":  # it may be a run's own
        restore_or_name(Path(config).parent)
    return load_plan(config, _overrides(settings), only)


@app.command
def run(
    config: ConfigName,
    /,
    *,
    out: Path | None = None,
    settings: Settings = (),
    max_time: str | None = None,
    index: int | None = None,
    every: int | None = None,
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
    every
        With --index, also do each run that comes so many later.
    """
    if every is not None and (every < 1 or index is None):
        raise InputError("--every: give 1 or more, together with --index")
    only = None if index is None else slice(index, None if every else index + 1, every)

    def lead() -> None:
        from ga_mpi._config import submitted_plan
        from ga_mpi._workflows import closing_summary, lead_learning

        if text := os.environ.get("GA_MPI_SUBMITTED_CONFIG"):
            plan = submitted_plan(Path(config), text, only)
        else:
            plan = _load(config, settings, only)
        print(closing_summary(ga_mpi.Run(lead_learning(world(), plan, out)), plan))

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
    stretch: bool = False,
    samples: Path | None = None,
    json: bool = False,
) -> None:
    """Score a protocol on fresh trajectories. A sweep gets a row for each point.

    Parameters
    ----------
    protocol
        A protocol or policy file, a run's folder, or a baseline such as linear or power:25.
    clip
        Clip values to the bounds instead of refusing them.
    stretch
        Stretch the protocol to protocol.duration, as a sweep of that does.
    samples
        A CSV file to write, with each trajectory's own work and other observables.
    json
        Print JSON.
    """

    def lead() -> None:
        from ga_mpi._workflows import Question, describe_report, lead_evaluation

        plan = _load(config, settings)
        report = lead_evaluation(world(), plan, Question(protocol, clip, stretch, samples))
        text = describe_report(report, plan.objective)
        print(json_format.dumps(report, indent=2) if json else text)

    world().lead(lead)


@app.command
def check(config: ConfigName, /, *, settings: Settings = (), ranks: int | None = None) -> None:
    """Validate a config and estimate its core-hours.

    Parameters
    ----------
    ranks
        Estimate the time on so many cores; by default those that this process may use.
    """
    from ga_mpi._workflows import check_plan

    if ranks is not None and ranks < 1:
        raise InputError("--ranks: give 1 or more")
    cores = ranks or len(_ground.usable_cores())
    print(f"{config} is valid: {check_plan(_load(config, settings), cores)}")


@app.command
def status(folder: Path, /) -> None:
    """Show the progress of a running or finished run or sweep."""
    from ga_mpi._workflows import describe_status

    print(describe_status(ga_mpi.open_run(folder)))


@app.command
def init(name: str | None = None, /) -> None:
    """List the shipped configs, or copy one to this folder."""
    configs = _ground.shipped_files("configs")
    if name is None:
        texts = {each: path.read_text(encoding="utf-8") for each, path in configs.items()}
        lines: dict[str, list[str]] = {kind: [] for kind, _ in sorted(_KINDS)}
        for each, text in texts.items():
            kind = next(kind for kind, sign in _KINDS if sign in text)
            lines[kind].append(f"  {each:27} {text.splitlines()[0].lstrip('# ')}")
        for kind in lines:
            print(f"{kind}:", *lines[kind], sep="\n")
        return
    if (source := configs.get(name.removesuffix(".yaml"))) is None:
        raise InputError(f"{name}: no config is shipped by that name; {suggest(name, configs)}")
    text = source.read_text(encoding="utf-8")
    files = [source, *(table for table in source.parent.glob("*.csv") if table.name in text)]
    if taken := [file.name for file in files if Path(file.name).exists()]:
        raise InputError(f"{taken[0]}: exists already; move it away first")
    for file in files:
        _ground.write_atomically(Path(file.name), file.read_bytes())
        print(f"Wrote {file.name}")


@app.command
def schema() -> None:
    """Print a JSON Schema, with which an editor can complete and check a config."""
    from ga_mpi._config.json_schema import json_schema

    print(json_format.dumps(json_schema(), indent=1))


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
        For the run, or for each task of an array; by default as many as the work keeps busy.
    out
        The run's folder; by default runs/NAME.
    array
        A sweep gets a job array, with a task for each run, or else one job for all.
    """
    from ga_mpi._commands.job import job_script
    from ga_mpi._store import restore_or_name
    from ga_mpi._workflows import runs_as_begun

    plan = _load(config, settings)
    path = _ground.find_file(config, "configs")
    source = str(path.resolve()) if path == Path(config) else path.stem
    folder = (out or Path("runs", plan.origin.name)).resolve()
    restore_or_name(folder)
    runs_as_begun(plan, folder)  # refuses now what the job would refuse after its wait
    arguments = [source, f"--out={folder}"]
    choices = {"account": account, "time": time, "ranks": ranks, "qos": qos, "partition": partition}
    script, notes = job_script(plan, arguments, machine, choices, array)
    print(script, end="")
    print(*notes, sep="\n", file=sys.stderr)


@app.command
def export(folder: Path, /, *, slices: int = 1000, rate: float | None = None) -> None:
    """Print a run's protocol as equal slices without header or times, as NESTbench25 takes it.

    Parameters
    ----------
    rate
        Print a CSV for a waveform generator instead, with so many samples in a unit of time. It has
        the times, and the values before and after the protocol.
    """
    from ga_mpi._protocol import format_waveform, resample
    from ga_mpi._store import stored_plan
    from ga_mpi._workflows.replays import controls_at

    if not 1 <= slices <= _ground.MOST_ROWS:
        raise InputError(f"--slices: give 1 to {_ground.MOST_ROWS}")
    protocol, space = ga_mpi.open_run(folder).protocol, stored_plan(folder).space
    if isinstance(protocol, ga_mpi.Policy):
        _ground.warn(f"{folder}: has feedback, so these are the controls at typical readings")
    if rate is None:
        order = [protocol.controls.index(name) for name in space.columns]
        for row in resample(protocol, slices)[:, order]:
            print(*(f"{value:.10g}" for value in row))
    elif 1 <= rate * protocol.duration * (1 + 1e-9) <= _MOST_SAMPLES:
        before = controls_at(space.setting, protocol, protocol.times[:1])[0]
        print(format_waveform(protocol, before, rate, space.columns), end="")
    else:
        limits = (count / protocol.duration for count in (1, _MOST_SAMPLES))
        raise InputError("--rate: give {:.3g} to {:.3g} for this protocol".format(*limits))


@app.command
def replay(folder: Path, /, *, to: Path, frames: int = 101, settings: Settings = ()) -> None:
    """Write one trajectory of a run's protocol as a GSD file, for OVITO or freud.

    Parameters
    ----------
    to
        The file to write, which ends in .gsd.
    frames
        How many, equally spaced in time.
    """
    from ga_mpi._workflows import write_trajectory

    stored = ga_mpi.open_run(folder)
    config = stored.config.replace(_overrides(settings)) if settings else stored.config
    write_trajectory(config, stored.protocol, to, frames)
    print(f"Wrote {to}")


@app.command
def ask(folder: Path, /) -> None:
    """Write an experiment's next protocols, and a sheet for their results."""
    if sheet := ga_mpi.ask(folder):
        print(f"Measure the protocols in {sheet.parent} and fill in {sheet}")
    else:
        print(f"{folder}: has finished")


@app.command
def tell(folder: Path, sheet: Path | None = None, /, *, again: bool = False) -> None:
    """Take an experiment's results from the sheet that `ask` wrote, or from another file.

    Parameters
    ----------
    again
        Correct the round that was told last. What it led to is kept as *.replaced1.
    """
    from ga_mpi._config import load_plan
    from ga_mpi._workflows import closing_summary

    told = ga_mpi.tell(folder, sheet, again=again)
    print(closing_summary(told, load_plan(told.config)))


def main(arguments: list[str] | None = None) -> int:
    return execute(app, sys.argv[1:] if arguments is None else arguments)

"""A Slurm script from a config, a machine profile and the template in jobs/."""

import math
import re
import shlex
import sys
from typing import Any

import jinja2

from ga_mpi._commands.machine import Load, charge_notes, fitted, read_machine
from ga_mpi._config import Plan, dump_yaml, long_tables, with_tables
from ga_mpi._ground import InputError, shipped
from ga_mpi._workflows import sweep_costs

_TIMED = 48  # runs of a sweep, at most


def _directive(value: object) -> str:
    """sbatch reads its lines itself: it expands nothing, and knows quotes and backslashes."""
    text = str(value)
    if not text.isprintable():
        problem = "a job's names cannot hold line breaks or control characters"
        raise InputError(f"{text!r}: {problem}; rename it")
    if re.fullmatch(r"[\w./%+-]+", text):
        return text
    escaped = re.sub(r'(["\\])', r"\\\1", text)
    return f'"{escaped}"'


def _clock(seconds: float) -> str:
    minutes = math.ceil(seconds / 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:00"


def job_script(
    plan: Plan,
    arguments: list[str],
    profile: str,
    choices: dict[str, Any],
    array: bool,
    python: str = sys.executable,
) -> tuple[str, list[str]]:
    """The script, and notes on its charge. `arguments` are those of `ga-mpi run`, and `choices`
    override the profile's keys."""
    choices = {key: value for key, value in choices.items() if value is not None}
    machine = read_machine(profile, choices)
    runs = plan.runs or (plan,)
    if not plan.mode.simulated:
        problem = "model.kind: an experiment needs no job"
        raise InputError(f"{plan.origin.label}: {problem}; use `ga-mpi ask`")
    most_tasks = min(machine.largest_array, machine.queue.most_jobs or machine.largest_array)
    tasks = min(len(plan.runs), most_tasks) if array else 0
    load = Load(sweep_costs(runs[:: math.ceil(len(runs) / _TIMED)]), len(runs), tasks)
    machine = fitted(machine, load, profile, choices)
    if 0 < tasks < len(runs):
        arguments = [*arguments, f"--every={tasks}"]
    given = plan.origin.content
    sources = {name: table.source for name, table in long_tables(given["model"]).items()}
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(directive=_directive, quote=shlex.quote)
    template = environment.from_string((shipped("jobs") / "job.sh.j2").read_text(encoding="utf-8"))
    script = template.render(
        machine=machine,
        name=plan.origin.name,
        log=re.sub(r"[^\w.+-]", "_", plan.origin.name),
        ranks_per_node=math.ceil(machine.ranks / machine.nodes),
        time=_clock(float(machine.time)),
        tasks=tasks,
        python=python,
        arguments=arguments,
        config=dump_yaml(given | {"model": with_tables(given["model"], sources)}),
    )
    notes = charge_notes(machine, load)
    files = {name for run in runs for name in run.made_from}
    if files := files | {source["file"] for source in sources.values()}:
        notes.append(
            f"The script holds the config, but not {', '.join(sorted(files))}; leave those as is."
        )
    return script, notes

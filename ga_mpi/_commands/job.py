"""A Slurm script from a config, a machine profile and the template in jobs/."""

import math
import re
import shlex
import sys
from typing import Any

import jinja2
from pydantic import Field

from ga_mpi._config import Plan, Section, read_yaml, validate
from ga_mpi._ground import InputError, find_file, parse_time, shipped


class Machine(Section):
    """jobs/generic.yaml explains the keys."""

    ranks: int = Field(ge=1)
    ranks_per_node: int = Field(ge=1)
    cpus_per_rank: int = Field(default=1, ge=1)
    time: str | float
    longest_time: str | float | None = None
    warning_seconds: int = Field(default=120, ge=1, le=65535)
    most_restarts: int = Field(default=50, ge=0)
    needs_account: bool = False
    account: str | int | None = None
    qos: str | None = None
    partition: str | None = None
    constraint: str | None = None
    srun_options: tuple[str, ...] = ()
    setup: tuple[str, ...] = ()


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
) -> str:
    """`arguments` are those of `ga-mpi run`; `choices` override the profile's keys."""
    given = read_yaml(find_file(profile, "jobs"))
    given |= {key: value for key, value in choices.items() if value is not None}
    try:
        machine = validate(Machine, given)
    except ValueError as error:
        raise InputError(f"{profile}: {error}") from None
    if not plan.mode.simulated:
        problem = "model.kind: an experiment needs no job"
        raise InputError(f"{plan.origin.label}: {problem}; use `ga-mpi ask`")
    seconds, longest = parse_time(machine.time, f"{profile}: time"), machine.longest_time
    if longest and seconds > parse_time(longest, f"{profile}: longest_time"):
        fix = "ask for less, since the job requeues itself"
        raise InputError(f"--time: {profile} allows {longest}; {fix}")
    if seconds < (least := machine.warning_seconds + 120):
        fix = f"ask for {_clock(least)} or more"
        raise InputError(f"--time: the warning signal would leave no time to work; {fix}")
    nodes = math.ceil(machine.ranks / machine.ranks_per_node)
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(directive=_directive, quote=shlex.quote)
    template = environment.from_string((shipped("jobs") / "job.sh.j2").read_text(encoding="utf-8"))
    return template.render(
        machine=machine,
        name=plan.origin.name,
        log=re.sub(r"[^\w.+-]", "_", plan.origin.name),
        nodes=nodes,
        ranks_per_node=math.ceil(machine.ranks / nodes),
        time=_clock(seconds),
        tasks=len(plan.runs) if array else 0,
        python=python,
        arguments=arguments,
    )

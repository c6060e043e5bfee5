"""A Slurm script from a config, a machine profile and the template in jobs/."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import jinja2
from pydantic import Field

from ga_mpi._config.plan import Config
from ga_mpi._config.schema import Section, validate
from ga_mpi._config.yaml import read_yaml
from ga_mpi._ground.errors import InputError
from ga_mpi._ground.shipped import find_file, shipped
from ga_mpi._ground.stop import parse_time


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
        raise InputError(
            f"{text!r}: a job's names cannot hold line breaks or control characters; rename it"
        )
    return (
        text if re.fullmatch(r"[\w./%+-]+", text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    )


def _clock(seconds: float) -> str:
    minutes = math.ceil(seconds / 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:00"


def job_script(
    config: Config,
    arguments: list[str],
    profile: str,
    choices: dict[str, Any],
    array: bool,
    python: str = sys.executable,
) -> str:
    """`arguments` are those of `ga-mpi run`; `choices` override the profile's keys."""
    given = read_yaml(find_file(profile, "jobs")) | {
        key: value for key, value in choices.items() if value is not None
    }
    try:
        machine = validate(Machine, given)
    except ValueError as error:
        raise InputError(f"{profile}: {error}") from None
    if config._external:
        raise InputError(
            f"{config._source}: model.kind: an experiment needs no job; use `ga-mpi ask`"
        )
    seconds = parse_time(machine.time, f"{profile}: time")
    if machine.longest_time and seconds > parse_time(
        machine.longest_time, f"{profile}: longest_time"
    ):
        raise InputError(
            f"--time: {profile} allows {machine.longest_time}; ask for less, "
            "since the job requeues itself"
        )
    if seconds < machine.warning_seconds + 120:
        least = _clock(machine.warning_seconds + 120)
        raise InputError(
            f"--time: the warning signal would leave no time to work; ask for {least} or more"
        )
    nodes = math.ceil(machine.ranks / machine.ranks_per_node)
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(directive=_directive, quote=shlex.quote)
    template = environment.from_string(
        Path(shipped("jobs") / "job.sh.j2").read_text(encoding="utf-8")
    )
    return template.render(
        machine=machine,
        name=config.name,
        log=re.sub(r"[^\w.+-]", "_", config.name),
        nodes=nodes,
        ranks_per_node=math.ceil(machine.ranks / nodes),
        time=_clock(seconds),
        tasks=len(config._runs) if array else 0,
        python=python,
        arguments=arguments,
    )

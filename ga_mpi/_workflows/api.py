"""Learning and evaluating. Under mpirun every rank makes the same call and gets the same answer."""

from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config.plan import Config, ConfigSource, load_config
from ga_mpi._ground.errors import InputError
from ga_mpi._ground.progress import say, warn
from ga_mpi._ground.stop import parse_time, requests
from ga_mpi._ground.team import Team, world
from ga_mpi._protocol.protocols import Protocol
from ga_mpi._protocol.space import step_sizes, step_times
from ga_mpi._scoring.scorer import Scorer
from ga_mpi._scoring.simulate import Purpose
from ga_mpi._store.folder import Run
from ga_mpi._store.identity import claim
from ga_mpi._store.sources import ProtocolSource, load_protocol
from ga_mpi._workflows.learn import learn_one
from ga_mpi._workflows.sweep import learn_sweep


def show_warnings(config: Config) -> None:
    for warning in dict.fromkeys(run._warning for run in config._runs or [config]):
        if warning:
            warn(f"{config._source}: {warning}")


def lead_learning(
    team: Team, config: Config, out: str | Path | None, index: int | None = None
) -> Path:
    folder = Path("runs", config.name) if out is None else Path(out)
    if index is not None and not config._runs:
        raise InputError(f"--index: {config._source} has no sweep; leave it out")
    show_warnings(config)
    if config._external:
        if config._runs:
            raise InputError(f"{config._source}: sweep: an experiment cannot be swept; remove it")
        with claim(config, folder):
            say(f"{folder}: ready for the experiment; go on with `ga-mpi ask`")
    elif config._runs:
        learn_sweep(team, config, folder, index)
    else:
        learn_one(team, config, folder)
    return folder


def _too_fast(protocol: Protocol, config: Config) -> list[str]:
    """A long slice earns no larger step than one of the config's own."""
    widths = np.minimum(
        np.diff(protocol.times), protocol.duration / config._sections.protocol.slices
    )
    allowed = step_times(widths)[:, None] * config._rates * (1 + 1e-6)
    broken = (np.abs(step_sizes(protocol.values, config.setting)) > allowed).any(axis=0)
    return [name for name, fast in zip(protocol.controls, broken, strict=True) if fast]


def lead_evaluation(
    team: Team, config: Config, source: ProtocolSource, clip: bool
) -> dict[str, Any]:
    if config._runs:
        warn(f"{config._source}: is a sweep, so its first run is used: {config._combinations[0]}")
        config = config._runs[0]
    protocol = load_protocol(config, source, clip=clip)
    if protocol.duration > config.setting.duration * (1 + 1e-9):
        warn(f"this protocol takes {protocol.duration:g}, which is longer than protocol.duration")
        config = config.replace({"protocol.duration": protocol.duration})
    show_warnings(config)
    report = Scorer(team, config).report(protocol, Purpose.EVALUATE, config.model.trajectories)
    if names := _too_fast(protocol, config):
        warn(f"{' and '.join(names)}: faster than max_rate, so this protocol is infeasible")
        report["feasible"] = False
    return report


def learn(
    config: ConfigSource, out: str | Path | None = None, *, max_time: str | None = None
) -> Run:
    """Learn a protocol, or go on learning it, in the folder `out` (by default runs/NAME)."""
    team = world()
    with requests.listen(None if max_time is None else parse_time(max_time, "max_time")):
        return Run(team.lead(lambda: lead_learning(team, load_config(config), out)))


def evaluate(
    config: ConfigSource, protocol: ProtocolSource, *, clip: bool = False
) -> dict[str, Any]:
    """Score a protocol on `model.trajectories` fresh trajectories, in the form of result.json."""
    team = world()
    return team.lead(lambda: lead_evaluation(team, load_config(config), protocol, clip))

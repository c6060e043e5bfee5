"""A protocol by name or path: a baseline, a file, or what a run has learned."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ga_mpi._config.plan import Config, ConfigSource, load_config
from ga_mpi._ground.errors import InputError, suggest
from ga_mpi._protocol.files import read_policy, read_protocol, within_bounds
from ga_mpi._protocol.protocols import Policy, Protocol
from ga_mpi._store.folder import open_run

ProtocolSource = Protocol | str | Path


def _finished(config: Config, times: np.ndarray, values: np.ndarray) -> Protocol:
    final = config.setting.final
    return Protocol(
        config.model.controls, times, values, np.where(np.isnan(final), values[-1], final)
    )


def _ramp(config: Config, edges: np.ndarray, progress: np.ndarray) -> Protocol:
    """A control whose final value is free stays at its initial one."""
    setting = config.setting
    values = setting.initial + progress[:, None] * np.nan_to_num(setting.final - setting.initial)
    return _finished(config, edges * setting.duration, values)


def power_law(config: Config, exponent: float, slices: int = 1000) -> Protocol:
    """(t / duration)^exponent, in slices that are short in both time and value."""
    edges = np.arange(slices + 1) / slices
    if exponent != 1:
        edges = np.union1d(edges, np.round(edges ** (1 / exponent), 12))  # rounding merges twins
    return _ramp(config, edges, ((edges[1:] + edges[:-1]) / 2) ** exponent)


def baselines(config: ConfigSource) -> dict[str, Protocol]:
    """The named protocols that exist for this config. Some may leave its bounds."""
    config = load_config(config)
    whole = np.array([0.0, 1.0])
    return {
        "linear": power_law(config, 1),
        "initial_jump": _ramp(config, whole, np.ones(1)),
        "final_jump": _ramp(config, whole, np.zeros(1)),
    } | {
        name: _finished(config, *table)
        for name, table in config.model.baselines(config.setting).items()
    }


def _fitted(protocol: Protocol, config: Config, source: str, clip: bool) -> Protocol:
    """In the model's order of controls, with the config's final values, and within its bounds."""
    model = config.model
    if isinstance(protocol, Policy):
        if (protocol.controls, protocol.measurements) != (model.controls, model.measurements):
            raise InputError(
                f"{source}: this policy needs the model that it was learned on, "
                "with method langevin"
            )
        bounds = np.clip(protocol.bounds, config.setting.lower, config.setting.upper)
        if not clip and not np.array_equal(bounds, protocol.bounds):
            raise InputError(f"{source}: this policy has wider bounds than the config; add --clip")
        protocol = replace(protocol, bounds=bounds)
    if sorted(protocol.controls) != sorted(model.controls):
        raise InputError(
            f"{source}: has the controls {', '.join(protocol.controls)}; "
            f"give {', '.join(model.controls)}"
        )
    times, values = np.asarray(protocol.times, float), np.asarray(protocol.values, float)
    ordered = times.ndim == 1 and len(times) > 1 and times[0] == 0 and (np.diff(times) > 0).all()
    if (
        not ordered
        or values.shape != (len(times) - 1, len(model.controls))
        or not np.isfinite(values).all()
    ):
        raise InputError(
            f"{source}: give rising times from 0, and a row of finite values between each two"
        )
    columns = [protocol.controls.index(name) for name in model.controls]
    final = np.where(
        np.isnan(config.setting.final), np.asarray(protocol.final)[columns], config.setting.final
    )
    protocol = replace(
        protocol, controls=model.controls, times=times, values=values[:, columns], final=final
    )
    return within_bounds(protocol, config, clip, [f"{source}: t = {t:g}" for t in times])


def load_protocol(config: ConfigSource, source: ProtocolSource, *, clip: bool = False) -> Protocol:
    """From a baseline's name, a protocol file, a policy file or a run's folder."""
    config = load_config(config)
    if isinstance(source, Protocol):
        return _fitted(source, config, "protocol", clip)
    path, known = Path(source), baselines(config)
    if str(source) in known:
        protocol = known[str(source)]
    elif (power := re.fullmatch(r"power:(\d+\.?\d*(?:e\d)?)", str(source))) and float(power[1]) > 0:
        protocol = power_law(config, float(power[1]))
    elif path.is_dir():
        protocol = open_run(path).protocol
    elif not path.exists():
        raise InputError(
            f"{source}: no such file, run or baseline; {suggest(source, [*known, 'power:K'])}"
        )
    elif path.suffix == ".json":
        protocol = read_policy(path)
    else:
        return read_protocol(path, config, clip)
    return _fitted(protocol, config, str(source), clip)


def resample(protocol: Protocol, slices: int) -> np.ndarray:
    """The mean controls on each of so many equal slices."""
    edges = np.linspace(0, protocol.duration, slices + 1)
    areas = np.cumsum(np.diff(protocol.times)[:, None] * protocol.values, axis=0)
    at_edges = np.column_stack(
        [np.interp(edges, protocol.times, np.append(0, area)) for area in areas.T]
    )
    means = np.diff(at_edges, axis=0) / np.diff(edges)[:, None]
    return np.clip(means, protocol.values.min(axis=0), protocol.values.max(axis=0))


def starting_values(config: Config) -> np.ndarray:
    """What the network's output is added to: `search.start`, stretched to the config's slices."""
    slices = config._sections.protocol.slices
    if config._start == "linear":
        return power_law(config, 1, slices).values
    try:
        return resample(load_protocol(config, config._start, clip=True), slices)
    except InputError as error:
        raise InputError(f"{config._source}: search.start: {error}") from None

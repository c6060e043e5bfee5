"""A protocol by name or path: a baseline, a file, or what a run has learned."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ga_mpi._config import Plan
from ga_mpi._ground import InputError, suggest
from ga_mpi._protocol import (
    Policy,
    Protocol,
    Space,
    read_policy,
    read_protocol,
    resample,
    within_bounds,
)
from ga_mpi._store.damage import SMALL_FILES, restore_or_name
from ga_mpi._store.folder import open_run

ProtocolSource = Protocol | str | Path


def _ramp(space: Space, edges: np.ndarray, progress: np.ndarray) -> Protocol:
    """A control whose final value is free stays at its initial one."""
    setting = space.setting
    values = setting.initial + progress[:, None] * np.nan_to_num(setting.final - setting.initial)
    return space.protocol(edges * setting.duration, values)


def power_law(space: Space, exponent: float, slices: int = 1000) -> Protocol:
    """(t / duration)^exponent, in slices that are short in both time and value."""
    edges = np.arange(slices + 1) / slices
    if exponent != 1:
        edges = np.union1d(edges, np.round(edges ** (1 / exponent), 12))  # rounding merges twins
    return _ramp(space, edges, ((edges[1:] + edges[:-1]) / 2) ** exponent)


def named_protocols(plan: Plan) -> dict[str, Protocol]:
    space = plan.space
    whole = np.array([0.0, 1.0])
    if space.setting.periodic:  # the ramp of a cycle stays in the middle of the bounds
        return {"linear": _ramp(space, whole, np.zeros(1))}
    return {
        "linear": power_law(space, 1),
        "initial_jump": _ramp(space, whole, np.ones(1)),
        "final_jump": _ramp(space, whole, np.zeros(1)),
    } | {name: space.protocol(*each) for name, each in plan.model.baselines(space.setting).items()}


def _fitted(protocol: Protocol, space: Space, source: str, clip: bool) -> Protocol:
    """The protocol in the model's order of controls, with the config's final values, and within its
    bounds."""
    controls = space.controls
    if isinstance(protocol, Policy):
        if (protocol.controls, protocol.measurements) != (controls, space.measurements):
            problem = "this policy needs the model that it was learned on, with method langevin"
            raise InputError(f"{source}: {problem}")
        bounds = np.clip(protocol.bounds, space.setting.lower, space.setting.upper)
        if not clip and not np.array_equal(bounds, protocol.bounds):
            raise InputError(f"{source}: this policy has wider bounds than the config; add --clip")
        protocol = replace(protocol, bounds=bounds)
    if sorted(protocol.controls) != sorted(controls):
        problem = f"has the controls {', '.join(protocol.controls)}"
        raise InputError(f"{source}: {problem}; give {', '.join(controls)}")
    times = np.asarray(protocol.times, float)
    values = np.asarray(protocol.values, float)
    ordered = times.ndim == 1 and len(times) > 1 and times[0] == 0 and (np.diff(times) > 0).all()
    complete = values.shape == (times.size - 1, len(controls)) and np.isfinite(values).all()
    if not ordered or not complete:
        fix = "give rising times from 0, and a row of finite values between each two"
        raise InputError(f"{source}: {fix}")
    order = [protocol.controls.index(name) for name in controls]
    values = values[:, order]
    final = space.final_after(np.asarray(protocol.final)[order])
    final = values[-1] if space.setting.periodic else final
    protocol = replace(protocol, controls=controls, times=times, values=values, final=final)
    return within_bounds(protocol, space, clip, [f"{source}: t = {t:g}" for t in times])


def find_protocol(
    plan: Plan, source: ProtocolSource, clip: bool = False, stretch: bool = False
) -> Protocol:
    protocol = _found(plan, source, clip, stretch)
    if stretch:
        times = protocol.times / protocol.duration * plan.space.setting.duration
        protocol = replace(protocol, times=times)
    if names := plan.space.varying_constants(protocol):
        where = "protocol" if isinstance(source, Protocol) else source
        raise InputError(f"{where}: {names[0]} is a constant; give it one value in every row")
    return protocol


def _found(plan: Plan, source: ProtocolSource, clip: bool, stretch: bool) -> Protocol:
    if isinstance(source, Protocol):
        return _fitted(source, plan.space, "protocol", clip)
    path = Path(source)
    known = named_protocols(plan)
    if path.name in SMALL_FILES:
        restore_or_name(path.parent)
    if str(source) in known:
        protocol = known[str(source)]
    elif (power := re.fullmatch(r"power:(\d+\.?\d*(?:e\d)?)", str(source))) and float(power[1]) > 0:
        protocol = power_law(plan.space, float(power[1]))
    elif path.is_dir():
        protocol = open_run(path).protocol
    elif not path.exists():
        fix = suggest(source, [*known, "power:K"])
        raise InputError(f"{source}: no such file, run or baseline; {fix}")
    elif path.suffix == ".json":
        protocol = read_policy(path)
    else:
        is_a_runs = path.name in SMALL_FILES and path.with_name("config.yaml").exists()
        return read_protocol(path, plan.space, clip, marks_end=stretch or is_a_runs)
    return _fitted(protocol, plan.space, str(source), clip)


def starting_values(plan: Plan) -> np.ndarray:
    """What the network's output is added to: `search.start`, stretched to the config's slices."""
    start, slices = plan.search.settings.start, plan.space.slices
    if start == "linear":
        return power_law(plan.space, 1, slices).values
    try:
        return resample(find_protocol(plan, start, clip=True), slices)
    except InputError as error:
        raise InputError(f"{plan.origin.label}: search.start: {error}") from None

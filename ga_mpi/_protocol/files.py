"""Protocol files (CSV) and policy files (JSON)."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._ground import InputError, Table, read_table, read_text, warn
from ga_mpi._protocol.protocols import NetworkPolicy, Policy, Protocol, resample
from ga_mpi._protocol.space import Space

_POLICY_VERSIONS: dict[type[Policy], int] = {Policy: 1, NetworkPolicy: 2}
_SAME_TIME = 1e-5  # relative: times that were summed up carry more than their own rounding
_FLOAT32 = float(np.finfo(np.float32).eps)
_MOST_ROUNDING = 0.01  # of a range or a duration: 8 is not 7.6 rounded


def format_protocol(protocol: Protocol, order: tuple[str, ...]) -> str:
    """The text of a protocol file. It has every digit, so that it reads back exactly."""
    columns = [protocol.controls.index(name) for name in order]
    values = np.vstack([protocol.values, protocol.final])[:, columns]
    lines = [",".join(["t", *order])]
    for row in np.column_stack([protocol.times, values]).tolist():
        lines.append(",".join(repr(number).removesuffix(".0") for number in row))
    return "\n".join(lines) + "\n"


def format_waveform(
    protocol: Protocol, before: np.ndarray, rate: float, order: tuple[str, ...]
) -> str:
    """Equally spaced samples, each the mean until the next. The first has the controls `before` the
    protocol, at t = −1/rate, and the last has the final ones."""
    count = math.ceil(protocol.duration * rate * (1 - _SAME_TIME))
    end = max(count / rate, protocol.duration)
    values = np.vstack([protocol.values, protocol.final])
    padded = replace(protocol, times=np.append(protocol.times, end), values=values)
    values = np.vstack([before, resample(padded, count)])
    return format_protocol(
        replace(protocol, times=np.arange(-1, count + 1) / rate, values=values), order
    )


def format_policy(policy: Policy) -> str:
    content = {name: np.asarray(value).tolist() for name, value in vars(policy).items()}
    return json.dumps({"format_version": _POLICY_VERSIONS[type(policy)], **content})


def read_policy(path: Path) -> Policy:
    try:
        content = json.loads(read_text(path, 200_000_000))
        kinds = {version: kind for kind, version in _POLICY_VERSIONS.items()}
        version = content.pop("format_version")
        if version > max(kinds):
            raise InputError(f"{path}: has a newer format; upgrade ga-mpi")
        names: dict[str, Any] = {
            key: tuple(content.pop(key)) for key in ("controls", "measurements")
        }
        arrays: dict[str, Any] = {key: np.array(value) for key, value in content.items()}
        return kinds[version](**names, **arrays)
    except (ValueError, KeyError, TypeError, AttributeError):
        fix = "give the policy.json of a run with feedback"
        raise InputError(f"{path}: not a policy; {fix}") from None


def _columns(table: Table, order: list[str]) -> list[str]:
    """The header, or what stands for it."""
    line, first = table.rows[0]
    wanted = f"t{table.delimiter}{table.delimiter.join(order)}"
    if table.header is None:
        dotted = any("." in "".join(cells) for _, cells in table.rows)
        decimal_commas = len(order) == 1 and table.delimiter == "," and not dotted
        if len(first) == len(order) or (len(first) == len(order) + 1 and not decimal_commas):
            return ["t", *order][-len(first) :]
        problem = f"cannot tell what its {len(first)} values are"
        raise table.refusal(line, f"{problem}; add the header {wanted}")
    for name in order:
        if name not in table.header:
            raise table.refusal(line - 1, f"the control {name} is missing; use the header {wanted}")
    if "t" not in table.header and (others := set(table.header) - {*order, ""}):
        raise table.refusal(line - 1, f"unknown column {min(others)}; if it is the time, name it t")
    return table.header


def _numbers(table: Table, names: tuple[str, ...]) -> np.ndarray:
    rows, columns = [], table.header or []
    for line, cells in table.rows:
        if len(cells) > len(columns):
            fix = f"give {len(columns)}, as in the first row"
            raise table.refusal(line, f"has {len(cells)} values; {fix}")
        named = dict(zip(columns, cells, strict=False))
        rows.append([table.number(line, name, named.get(name, "")) for name in names])
    return np.array(rows)


def _edges(table: Table, times: np.ndarray, space: Space) -> np.ndarray:
    """The rows' times, and the duration if no row stands for it."""
    duration, lines = space.setting.duration, [line for line, _ in table.rows]
    slack = np.clip(table.rounding("t")[-1], _SAME_TIME * duration, _MOST_ROUNDING * duration)
    if times[0] != 0:
        raise table.refusal(lines[0], f"t is {times[0]:g}; the first row must be at t = 0")
    if (unordered := np.diff(times) <= 0).any():
        k = unordered.argmax() + 1
        problem = f"t = {times[k]:g} does not come after {times[k - 1]:g}"
        raise table.refusal(lines[k], f"{problem}; put the times in order")
    if (late := times > duration + slack).any():
        k = late.argmax()
        problem = f"t = {times[k]:g} lies past the duration, {duration:g}"
        fix = f"mend it, or add --set protocol.duration={times[-1]:g}"
        raise table.refusal(lines[k], f"{problem}; {fix}")
    if times[-1] >= duration - slack and times[-2] < duration:
        return np.append(times[:-1], duration)
    return times if space.timed and len(times) > 1 else np.append(times, duration)


def _slack(rows: np.ndarray, space: Space, rounding: np.ndarray | float) -> np.ndarray:
    """By how much values may miss a bound or a final value, and still mean it."""
    size = np.maximum(np.abs(space.setting.lower), np.abs(space.setting.upper))
    scale = np.where(space.setting.upper > space.setting.lower, space.ranges, size)
    return np.minimum(rounding, _MOST_ROUNDING * scale) + _FLOAT32 * np.abs(rows) + 1e-9 * scale


def within_bounds(
    protocol: Protocol, space: Space, clip: bool, places: list[str], rounding: Any = 0.0
) -> Protocol:
    """`places` names each row, the final values' too, for the refusal."""
    lower, upper = space.setting.lower, space.setting.upper
    rows = np.vstack([protocol.values, protocol.final])
    clipped = np.clip(rows, lower, upper)
    outside = np.argwhere(np.abs(rows - clipped) > _slack(rows, space, rounding))
    if len(outside) and not clip:
        k, c = outside[0]
        raise InputError(
            f"{places[k]}: {protocol.controls[c]} = {rows[k, c]:.9g} lies outside the bounds "
            f"[{lower[c]:.9g}, {upper[c]:.9g}]; mend it, or add --clip"
        )
    return replace(protocol, values=clipped[:-1], final=clipped[-1])


def read_protocol(path: Path, space: Space, clip: bool, marks_end: bool = False) -> Protocol:
    """If the last row `marks_end`, its time is the duration, whatever the config's."""
    table = read_table(path, [*space.columns, "t"])
    table = replace(table, header=_columns(table, list(space.columns)))
    rows = _numbers(table, space.controls)
    if "t" in (table.header or ()):
        times = _numbers(table, ("t",))[:, 0]
        if marks_end and times[-1] > 0:
            space = replace(space, setting=replace(space.setting, duration=times[-1]))
        times = _edges(table, times, space)
    else:
        times = space.setting.duration * (np.arange(len(rows) + 1) / len(rows))
    used = [*range(len(times) - 1), -1]  # the rows of the slices and of the final values
    places = [f"{path}: row {table.rows[k][0]}" for k in used]
    rounding = np.transpose([table.rounding(name) for name in space.controls])[used]
    protocol = Protocol(space.controls, times, rows[used[:-1]], rows[-1])
    protocol = within_bounds(protocol, space, clip, places, rounding)
    if space.setting.periodic:  # a last row only marks the period
        return replace(protocol, final=protocol.values[-1])
    final = space.final_after(protocol.final)
    differs = np.abs(final - protocol.final) > _slack(final, space, rounding[-1])
    if len(times) == len(rows) and differs.any():
        warn(f"{places[-1]}: these are not the config's final values, which are used instead")
    return replace(protocol, final=final)

"""Protocol files (CSV) and policy files (JSON)."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from ga_mpi._config.objective import DURATION
from ga_mpi._config.plan import Config
from ga_mpi._ground.errors import InputError
from ga_mpi._ground.files import read_text
from ga_mpi._ground.progress import warn
from ga_mpi._ground.tables import Table, read_table
from ga_mpi._protocol.protocols import Policy, Protocol

_POLICY_VERSION = 1
_SAME_TIME = 1e-5  # relative: spreadsheets round


def format_protocol(protocol: Protocol, order: tuple[str, ...]) -> str:
    """With every digit, so that it reads back exactly."""
    columns = [protocol.controls.index(name) for name in order]
    rows = np.column_stack(
        [protocol.times, np.vstack([protocol.values, protocol.final])[:, columns]]
    )
    lines = [("t", *order), *([repr(x).removesuffix(".0") for x in row] for row in rows.tolist())]
    return "".join(",".join(line) + "\n" for line in lines)


def format_policy(policy: Policy) -> str:
    content = {
        field.name: np.asarray(getattr(policy, field.name)).tolist() for field in fields(policy)
    }
    return json.dumps({"format_version": _POLICY_VERSION, **content})


def read_policy(path: Path) -> Policy:
    try:
        content = json.loads(read_text(path, 200_000_000))
        if content.pop("format_version") > _POLICY_VERSION:
            raise InputError(f"{path}: has a newer format; upgrade ga-mpi")
        names = {key: tuple(content.pop(key)) for key in ("controls", "measurements")}
        return Policy(**names, **{key: np.array(value) for key, value in content.items()})  # type: ignore[arg-type]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path}: not a policy; give the policy.json of a run with feedback"
        ) from None


def _columns(table: Table, order: list[str]) -> list[str]:
    """The header, or what stands for it."""
    line, first = table.rows[0]
    wanted = f"t{table.delimiter}{table.delimiter.join(order)}"
    if table.header is None:
        decimal_commas = (
            len(order) == 1
            and table.delimiter == ","
            and not any("." in "".join(c) for _, c in table.rows)
        )
        if len(first) == len(order) or (len(first) == len(order) + 1 and not decimal_commas):
            return ["t", *order][-len(first) :]
        raise table.refusal(
            line, f"cannot tell what its {len(first)} values are; add the header {wanted}"
        )
    for name in order:
        if name not in table.header:
            raise table.refusal(line - 1, f"the control {name} is missing; use the header {wanted}")
    if "t" not in table.header and (others := set(table.header) - {*order, ""}):
        raise table.refusal(line - 1, f"unknown column {min(others)}; if it is the time, name it t")
    return table.header


def _numbers(table: Table, columns: list[str], names: list[str]) -> np.ndarray:
    rows = []
    for line, cells in table.rows:
        if len(cells) > len(columns):
            raise table.refusal(
                line, f"has {len(cells)} values; give {len(columns)}, as in the first row"
            )
        named = dict(zip(columns, cells, strict=False))
        rows.append([table.number(line, name, named.get(name, "")) for name in names])
    return np.array(rows)


def _edges(table: Table, times: np.ndarray, config: Config) -> np.ndarray:
    """The rows' times, and the duration if no row stands for it."""
    duration, lines = config.setting.duration, [line for line, _ in table.rows]
    if times[0] != 0:
        raise table.refusal(lines[0], f"t is {times[0]:g}; the first row must be at t = 0")
    for k in np.flatnonzero(np.diff(times) <= 0):
        raise table.refusal(
            lines[k + 1],
            f"t = {times[k + 1]:g} does not come after {times[k]:g}; put the times in order",
        )
    for k in np.flatnonzero(times > duration * (1 + _SAME_TIME)):
        fix = f"mend it, or add --set protocol.duration={times[-1]:g}"
        raise table.refusal(
            lines[k], f"t = {times[k]:g} lies past the duration, {duration:g}; {fix}"
        )
    if times[-1] >= duration * (1 - _SAME_TIME) and times[-2] < duration:
        return np.append(times[:-1], duration)
    return (
        times
        if DURATION in config._objective.weights and len(times) > 1
        else np.append(times, duration)
    )


def within_bounds(protocol: Protocol, config: Config, clip: bool, places: list[str]) -> Protocol:
    """`places` names each row, the final values' too, for the refusal."""
    lower, upper = config.setting.lower, config.setting.upper
    rows = np.vstack([protocol.values, protocol.final])
    for k, c in (
        np.argwhere(np.abs(rows - np.clip(rows, lower, upper)) > 1e-9 * (upper - lower))
        if not clip
        else ()
    ):
        raise InputError(
            f"{places[k]}: {protocol.controls[c]} = {rows[k, c]:g} lies outside the bounds "
            f"[{lower[c]:g}, {upper[c]:g}]; mend it, or add --clip"
        )
    rows = np.clip(rows, lower, upper)
    return replace(protocol, values=rows[:-1], final=rows[-1])


def read_protocol(path: Path, config: Config, clip: bool) -> Protocol:
    names, order = (
        [name.lower() for name in config.model.controls],
        [name.lower() for name in config.controls],
    )
    table = read_table(path, ["t", *order])
    columns = _columns(table, order)
    rows, setting = _numbers(table, columns, names), config.setting
    if "t" in columns:
        times = _edges(table, _numbers(table, columns, ["t"])[:, 0], config)
    else:
        times = setting.duration * (np.arange(len(rows) + 1) / len(rows))
    places = [f"{path}: row {line}" for line, _ in table.rows]
    protocol = Protocol(config.model.controls, times, rows[: len(times) - 1], rows[-1])
    protocol = within_bounds(protocol, config, clip, places + places[-1:])
    final = np.where(np.isnan(setting.final), protocol.final, setting.final)
    if len(times) == len(rows) and not np.allclose(final, protocol.final):
        warn(f"{places[-1]}: these are not the config's final values, which are used instead")
    return replace(protocol, final=final)

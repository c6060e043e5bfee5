"""A key without a value means its default, so it must be a key that has one.

Within braces, YAML reads a slip such as `{friction:5}` as one long key without a value.
"""

import re
import typing
from collections.abc import Iterable
from types import UnionType
from typing import Any

from pydantic import BaseModel

from ga_mpi._config.keys import KeyPath
from ga_mpi._config.schema import Sections
from ga_mpi._ground import suggest


def _slip(key: str) -> str | None:
    """The cause and the fix, if the key is no name."""
    if limit := re.fullmatch(r"(.+?)\s*(<=?|≤|>=?|≥)\s*(.+)", key):
        name, relation, bound = limit.groups()
        meant = bound if relation[0] in "<≤" else f"[{bound}, null]"
        return f"a limit is written as a key and its bounds; write {name}: {meant}"
    if joined := re.fullmatch(r"(.+?)\s*[:=]\s*(.+)", key):
        return f"needs a colon and then a space; write {joined[1]}: {joined[2]}"
    if spaced := re.fullmatch(r"([^\W\d]\w*)\s+(.+)", key):
        return f"has no colon; write {spaced[1]}: {spaced[2]}"
    if not re.fullmatch(r"[^\W\d][\w.]*", key):
        fix = "write decimals with a point, and quote an expression that has a comma"
        return f"a comma has cut this off from the value before it; {fix}"
    return None


def _entries_of(schema: Any) -> Any:
    """The member of a union that holds keys, or else the schema itself."""
    if typing.get_origin(schema) in (UnionType, typing.Union):
        members = map(_entries_of, typing.get_args(schema))
        return next(filter(None, members), None)
    is_section = isinstance(schema, type) and issubclass(schema, BaseModel)
    return schema if is_section or typing.get_origin(schema) is dict else None


def _problem(schema: Any, path: KeyPath) -> str | None:
    key = path[0]
    rest = path[1:]
    schema = _entries_of(schema)
    if schema is None:  # what it holds is not ours to check
        return None
    if typing.get_origin(schema) is dict:
        if rest:
            return _problem(typing.get_args(schema)[1], rest)
        empty_entry = " ({} for the defaults)" if _entries_of(typing.get_args(schema)[1]) else ""
        return f"has no value; give it one{empty_entry}, or remove it"
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    if key not in fields:
        return f"unknown key; {suggest(key, fields)}"
    return _problem(fields[key].annotation, rest) if rest else None


def check_empty_keys(paths: Iterable[KeyPath], model: type[BaseModel] | None = None) -> None:
    """Raises ValueError. The keys of the `model` section wait until its class is known."""
    for path in paths:
        if slip := _slip(path[-1]):
            problem: str | None = slip
        elif path[0] == "model" and path[1:]:
            problem = _problem(model, path[1:])
        elif path[0] == "sweep":
            problem = "has no list of values; give one, or remove it" if path[1:] else None
        else:
            problem = _problem(Sections, path)
        if problem:
            raise ValueError(f"{'.'.join(path)}: {problem}")

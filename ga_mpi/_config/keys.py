"""Dotted keys on a config's raw content: setting them, and sweeping over them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

MOST_RUNS, MOST_DEPTH = 2000, 20
KeyPath = tuple[str, ...]


def path_of(dotted: str) -> KeyPath:
    """A sweep's keys and a limit's expression may hold dots themselves."""
    most = 1 if dotted.startswith("sweep.") else 2 if dotted.startswith("objective.") else -1
    return tuple(dotted.split(".", most))


def set_key(raw: dict[str, Any], dotted: str, value: Any) -> None:
    """None removes a key that is there. One that is not stays empty, to have its name checked."""
    *parents, last = path_of(dotted)
    if len(parents) >= MOST_DEPTH:
        raise ValueError(f"{dotted[:40]}...: is past the limit of {MOST_DEPTH} levels; shorten it")
    for depth, parent in enumerate(parents):
        if raw.get(parent) is None:
            raw[parent] = {}
        raw = raw[parent]
        if not isinstance(raw, dict):
            holder = ".".join(parents[: depth + 1])
            raise ValueError(f"{dotted}: {parent} holds no keys; set {holder} as a whole")
    if value is None and (last in raw or parents == ["sweep"]):
        raw.pop(last, None)
    else:
        raw[last] = copied(value)


def empty_keys(content: Any) -> Iterator[KeyPath]:
    """Those that have no value."""
    if not isinstance(content, Mapping):
        return
    for key, value in content.items():
        if value is None:
            yield (str(key),)
        yield from ((str(key), *path) for path in empty_keys(value))


def plain(value: Any) -> Any:
    """A copy in YAML's types, in which an empty key is an absent one."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, Path) else value


def copied(content: Any) -> Any:
    """A copy of nested mappings that keeps their empty keys."""
    if isinstance(content, Mapping):
        return {key: copied(each) for key, each in content.items()}
    return plain(content)


def combinations(sweep: Any) -> list[dict[str, Any]]:
    if not sweep:
        return []
    if not isinstance(sweep, dict):
        raise ValueError("sweep: it should map keys to lists, as in {seed: [0, 1, 2]}")
    for key, values in sweep.items():
        if not isinstance(values, list) or not values:
            fix = "give a dotted key and a list, as in model.particles: [1, 12]"
            raise ValueError(f"sweep.{key}: {fix}")
    if (runs := math.prod(map(len, sweep.values()))) > MOST_RUNS:
        raise ValueError(f"sweep: {runs} runs are past the limit of {MOST_RUNS}; split the sweep")
    for key, values in sweep.items():
        if any(value in values[:i] for i, value in enumerate(values)):
            raise ValueError(f"sweep.{key}: a value is listed twice; remove one")
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]

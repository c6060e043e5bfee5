"""YAML without its traps.

A scalar is a number if it looks like one (`1e-3`, `010`), None if it is null, and else text
(`12:00:00`, `no`, `2026-01-01`). Duplicate keys are refused, and so are very deep or large files.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from ga_mpi._config.keys import MOST_DEPTH
from ga_mpi._ground import InputError, read_text

MOST_BYTES, MOST_VALUES = 100_000, 50_000
_CHARACTERS = 20  # of a text, that count as one value
_INTEGER = re.compile(r"[-+]?\d[\d_]{0,30}(?<!_)")
_FLOAT = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?")
# Tags that change nothing here. Python's own yaml.dump writes the last.
_HARMLESS_TAG = re.compile(r"tag:yaml.org,2002:(int|float|str|bool|null|seq|map|python/tuple)")
_HIDDEN_BREAK = re.compile("[\x85\u2028\u2029]")


def _scalar(node: yaml.ScalarNode) -> Any:
    if node.style:
        return node.value
    if _INTEGER.fullmatch(node.value):
        return int(node.value.replace("_", ""))
    if _FLOAT.fullmatch(node.value):
        return float(node.value)
    return None if node.value.lower() in ("", "~", "null") else node.value


def _refusal(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def _build(node: yaml.Node, depth: int, budget: Iterator[int]) -> Any:
    size = len(node.value) // _CHARACTERS if isinstance(node, yaml.ScalarNode) else 0
    if depth > MOST_DEPTH or next(islice(budget, size, None), None) is None:
        limits = f"{MOST_DEPTH} levels or {MOST_VALUES} values"
        raise _refusal(f"aliases expand past the limit of {limits}; use fewer", node.start_mark)
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node)
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, depth + 1, budget) for item in node.value]
    mapping: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _refusal("a key must be a plain name; remove the brackets", key.start_mark)
        if key.value in mapping:
            raise _refusal(f"the key {key.value} is given twice; remove one", key.start_mark)
        mapping[key.value] = _build(value, depth + 1, budget)
    inherited = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
    return inherited | mapping


def _require_plain(text: str) -> None:
    """Before composing, which would recurse without limit."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_DEPTH:
            problem = f"nested past the limit of {MOST_DEPTH} levels; flatten it"
            raise _refusal(problem, event.start_mark)
        if (tag := getattr(event, "tag", None)) and not _HARMLESS_TAG.fullmatch(tag):
            problem = f"the tag {tag[:40]} has no meaning here; write the value itself"
            raise _refusal(problem, event.start_mark)


def _explained(error: yaml.MarkedYAMLError, text: str) -> str:
    place = error.problem_mark.index if error.problem_mark else 0
    line, problem = text.count("\n", 0, place), str(error.problem)
    if "\t" in text.split("\n")[line]:
        problem = "YAML allows no tabs; replace them with spaces"
    elif type(error) is not yaml.MarkedYAMLError:
        problem = f"{problem}; check the indentation, brackets and the space after each colon"
        if hidden := _HIDDEN_BREAK.search(text):
            before = text.count("\n", 0, hidden.start())
            problem += f", and remove the invisible line break in line {before + 1}"
    return f"line {line + 1}: {problem}"


def parse_yaml(text: str, source: str) -> Any:
    try:
        _require_plain(text)
        documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value != ""]
        if len(documents) > 1:
            problem = "a second config begins after ---; keep one in each file"
            raise _refusal(problem, documents[1].start_mark)
        return _build(documents[0], 0, iter(range(MOST_VALUES))) if documents else None
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{source}: {_explained(error, text)}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}: line {line}: holds a control character; remove it") from None


def read_yaml(path: Path) -> dict[str, Any]:
    content = parse_yaml(read_text(path, MOST_BYTES), str(path))
    if not isinstance(content, dict):
        problem = "is empty" if content is None else "has no `key: value` lines"
        raise InputError(f"{path}: {problem}; `ga-mpi init` lists configs to start from")
    return content


class Text(str):
    """A value that stands for more, and is written as this text."""


class _Dumper(yaml.SafeDumper):
    """Quotes text that `parse_yaml` would take for a number, and writes no aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(_FLOAT.pattern + "$"), None)
_Dumper.add_multi_representer(Text, lambda dumper, text: dumper.represent_str(str(text)))


def dump_yaml(content: dict[str, Any]) -> str:
    return yaml.dump(
        content, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True
    )

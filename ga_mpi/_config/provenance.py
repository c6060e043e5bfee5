"""Digests of the code that a user's own model is made of. Comments and layout do not count."""

import ast
import hashlib
import importlib.util
import inspect
import sys
import sysconfig
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_OURS = ("sims", "ga_mpi", "analysis")
_LIBRARIES = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib")]


def _digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _is_idle(node: Any) -> bool:
    """A docstring, or the part of a file that only runs as a script."""
    if isinstance(node, ast.If):
        return ast.unparse(node.test) == "__name__ == '__main__'" and not node.orelse
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _essence(node: Any) -> Any:
    """A syntax tree without its empty fields, which differ between Python's versions."""
    if isinstance(node, list):
        return [_essence(each) for each in node if not _is_idle(each)]
    if not isinstance(node, ast.AST):
        return node
    fields = [value for _, value in ast.iter_fields(node) if value not in (None, [])]
    return type(node).__name__, _essence(fields)


@lru_cache(maxsize=256)
def _parsed(source: bytes) -> tuple[str, list[tuple[int, str]]]:
    """A file's digest, and what it imports: how many packages up, and the dotted name."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # importing it gives the message
        return _digest(source), []
    imports = []
    for node in ast.walk(ast.Module([each for each in tree.body if not _is_idle(each)], [])):
        if isinstance(node, ast.Import):
            imports += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imports += [(node.level, f"{node.module or ''}.{alias.name}") for alias in node.names]
    return _digest(_essence(tree)), imports


def _is_library(path: Path) -> bool:
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(installed) or any(map(path.resolve().is_relative_to, _LIBRARIES))


def _imported(file: Path, level: int, dotted: str) -> Iterator[Path]:
    """The user's files that one import of `file` may run."""
    parts = dotted.strip(".").split(".")
    roots = [file.parents[level - 1]] if 0 < level <= len(file.parents) else []
    if not level and parts[0] not in _OURS:
        roots = [file.parent]
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(parts[0])
            places = spec and (spec.submodule_search_locations or [spec.origin or ""])
            for place in map(Path, places or ()):
                if place.is_absolute() and (place in file.parents or not _is_library(place)):
                    roots.append(place.parent)
    for root in roots:
        for depth in range(1, len(parts) + 1):
            stem = root.joinpath(*parts[:depth])
            yield from filter(Path.is_file, [stem / "__init__.py", Path(f"{stem}.py")])


def file_digests(first: Path) -> dict[str, str]:
    """Digests of a file and the user's files that it imports, by names that survive a move."""
    digests: dict[Path, str] = {}
    waiting = [first]
    while waiting:
        if (file := waiting.pop().resolve()) not in digests:
            digests[file], imports = _parsed(file.read_bytes())
            waiting += [path for each in imports for path in _imported(file, *each)]
    named: dict[str, str] = {}
    for digest, file in sorted((digest, file) for file, digest in digests.items()):
        named[file.name] = named.get(file.name, "") + digest
    return named


def _names_in(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _instructions(code: Any, doc: str | None) -> Any:
    if not isinstance(code, CodeType):
        return sorted(map(repr, code)) if isinstance(code, frozenset) else code
    constants = [_instructions(each, doc) for each in code.co_consts if each not in (doc, None)]
    return code.co_code, code.co_names, constants


def _described(value: Any, seen: set[int]) -> Any:
    """What a class of a notebook or script is made of, without the code that merely uses it."""
    value = getattr(value, "py_func", None) or getattr(value, "__func__", value)
    value = value.fget if isinstance(value, property) else value
    if isinstance(value, int | float | complex | str | np.generic):
        return value
    if isinstance(value, np.ndarray):
        return _digest(value.tolist())
    if id(value) in seen:
        return None
    seen = seen | {id(value)}
    if isinstance(value, list | tuple):
        return [_described(each, seen) for each in value]
    if isinstance(value, dict):
        return sorted((str(key), repr(_described(each, seen))) for key, each in value.items())
    module = value if isinstance(value, ModuleType) else inspect.getmodule(value)
    if module and (module.__name__.split(".")[0] in _OURS or module.__name__ == "builtins"):
        return None
    if file := _own_file(module):
        return None if _is_library(file) else file_digests(file)
    if isinstance(value, type):
        members = {key: each for key, each in vars(value).items() if not _is_machinery(key)}
        return _described([members, value.__bases__], seen)
    if not inspect.isfunction(value):
        return None
    try:
        body = _essence(ast.parse(textwrap.dedent(inspect.getsource(value))))
    except (OSError, SyntaxError):
        body = _instructions(value.__code__, value.__doc__)
    used = {name: value.__globals__.get(name) for name in _names_in(value.__code__)}
    return body, _described(
        [{k: v for k, v in used.items() if v is not None}, value.__defaults__], seen
    )


def _is_machinery(name: str) -> bool:
    return name.startswith(("__", "_abc", "model_"))


def _own_file(module: ModuleType | None) -> Path | None:
    """None for a script or notebook, most of which is no part of the model."""
    file = getattr(module, "__file__", None)
    return Path(file) if module and file and module.__name__ != "__main__" else None


def made_from(model_class: type) -> dict[str, str]:
    """Empty for a built-in model."""
    if model_class.__module__.split(".")[0] in _OURS:
        return {}
    if file := _own_file(sys.modules.get(model_class.__module__)):
        return file_digests(file)
    return {f"the class {model_class.__name__}": _digest(_described(model_class, set()))}


def digests_of(files: Iterable[str]) -> dict[str, str]:
    """Of data that a run reads each time."""
    paths = [path for path in map(Path, files) if path.is_file()]
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in paths}

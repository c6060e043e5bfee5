"""From a config's `model` section to a model: built in, the user's own, or an experiment."""

import importlib
import os
import sys
import traceback
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, NoReturn

from ga_mpi._config.provenance import file_digests
from ga_mpi._config.schema import validate
from ga_mpi._config.tables import long_tables, with_tables
from ga_mpi._ground import InputError, ReportedError, RunError, suggest
from sims import Model
from sims._model import Controls, is_built_in
from sims._registry import KINDS, builtin_model

EXTERNAL = "external"
_NO_SIMULATION = "model.kind: an experiment cannot be simulated; use `ga-mpi ask` and `ga-mpi tell`"
_folders: list[Path] = []  # that have been put on sys.path for a model
_CHOICES = (*KINDS, EXTERNAL, "file.py:Class")


class External(Model):
    """Stands for a laboratory, or for a stored run's model whose code is not at hand."""

    absence: ClassVar[str]

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(self.absence)

    start = advance = observe = _refuse  # type: ignore[assignment]


@contextmanager
def blame(code: Model | str, raised: type[ReportedError] = RunError) -> Iterator[None]:
    """Turn an exception from a model, or from this file, into a message that points to its line."""
    try:
        yield
    except ReportedError:
        raise
    except Exception as error:
        file = code
        if isinstance(code, Model):
            file = getattr(sys.modules.get(code.__module__), "__file__", None) or code.__module__
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == file]
        if isinstance(error, SyntaxError) and error.filename == file:
            lines.append(error.lineno)
        place = f"{file}, line {lines[-1]}" if lines else file
        raise raised(f"{place}: {type(error).__name__}: {error}") from error


def absolute_kind(kind: Any, locate: Callable[[str], Path]) -> str:
    """A model's file is relative to its config."""
    if isinstance(kind, type):
        return f"{kind.__module__}:{kind.__qualname__}"
    if not isinstance(kind, str):
        raise ValueError(f"model.kind: is missing; use one of: {', '.join(_CHOICES)}")
    place, _, name = kind.rpartition(":")
    if not place.endswith(".py"):
        return kind
    return f"{locate(place)}:{name}"


def _forget_neighbours(folder: Path) -> None:
    """Let a model import from `folder`. Python would keep such a module past an edit, or take it
    for another project's module of the same name."""
    for old in _folders:
        for name, module in list(sys.modules.items()):
            place = old / name.split(".")[0]
            file = getattr(module, "__file__", None) or ""
            if file == f"{place}.py" or file.startswith(f"{place}{os.sep}"):
                del sys.modules[name]
        with suppress(ValueError):
            sys.path.remove(str(old))
    _folders[:] = [] if str(folder) in sys.path else [folder]
    sys.path += map(str, _folders)
    importlib.invalidate_caches()


def _import_file(path: Path) -> Any:
    if not path.is_file():
        fix = "give its path from the config's folder"
        raise ValueError(f"model.kind: there is no file {path}; {fix}")
    name = f"_ga_mpi_model_{zlib.crc32(repr([path, file_digests(path)]).encode()):08x}"
    if name not in sys.modules:
        _forget_neighbours(path.parent)
        module = ModuleType(name)
        sys.modules[name] = module
        module.__file__ = str(path)
        # Without bytecode files, which miss an edit within the same second.
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            with blame(str(path), InputError):
                exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except InputError:
            del sys.modules[name]
            raise
        finally:
            sys.dont_write_bytecode = before
    return sys.modules[name]


def _is_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Model) and value is not Model


def _own_class(kind: str) -> type[Model]:
    place, _, name = kind.rpartition(":")
    if not place:
        raise ValueError(f"model.kind: unknown kind {kind}; {suggest(kind, _CHOICES)}")
    if place.endswith(".py"):
        module = _import_file(Path(place))
    else:
        with blame(f"model.kind: {place}", InputError):
            module = importlib.import_module(place)
    found = {key: each for key, each in vars(module).items() if _is_model(each)}
    if name not in found:
        problem = f"{place} has no subclass of sims.Model named {name}"
        raise ValueError(f"model.kind: {problem}; {suggest(name, found)}")
    lacks = sorted(found[name].__abstractmethods__)
    for key in ("controls", "observables"):
        if not isinstance(getattr(found[name], key, None), tuple):
            lacks.append(f"a tuple of {key}")
    if lacks:
        problem = f"{name} in {place} lacks {', '.join(lacks)}"
        raise ValueError(f"model.kind: {problem}; add what is missing")
    return found[name]


def build_model(section: dict[str, Any], controls: Controls) -> Model:
    """Raises ValueError for a mistake in the section."""
    rows = {name: table.rows.tolist() for name, table in long_tables(section).items()}
    parameters = dict(with_tables(section, rows))
    kind = parameters.pop("kind")
    if kind != "equations" and (patterns := [name for name in controls if controls[name]]):
        raise ValueError(f"protocol.controls.{patterns[0]}.grid: needs model.kind: equations")
    chosen = builtin_model(kind, parameters, controls) if kind in KINDS else _own_class(kind)
    return validate(chosen, parameters, "model.")


def stand_in(controls: Iterable[str], observables: Iterable[str], absence: str) -> Model:
    names = {"controls": tuple(controls), "observables": tuple(observables), "absence": absence}
    model: Model = type("StandIn", (External,), names | {"__module__": __name__})()
    return model


def experiment(section: dict[str, Any], controls: list[str], observables: list[str]) -> Model:
    if keys := section.keys() - {"kind"}:
        raise ValueError(f"model.{min(keys)}: an experiment has no parameters; remove it")
    return stand_in(controls, observables, _NO_SIMULATION)


def section_of(model: Model) -> dict[str, Any]:
    """Its keys, with the defaults filled in."""
    built_in = is_built_in(model)  # a user's class keeps the dump that it has always had
    return model.model_dump(mode="json", by_alias=built_in, exclude_none=built_in)

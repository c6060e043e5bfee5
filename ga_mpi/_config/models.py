"""From a config's `model` section to a model: built in, the user's own, or an experiment."""

import importlib
import importlib.util
import inspect
import sys
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from ga_mpi._config.schema import validate
from ga_mpi._ground.errors import InputError, ReportedError, suggest
from sims import Model
from sims._registry import KINDS, builtin_model

EXTERNAL = "external"


class External(Model):
    """Stands for a laboratory, whose controls and observables the config names."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            "model.kind: an experiment cannot be simulated; use `ga-mpi ask` and `ga-mpi tell`"
        )

    start = advance = observe = _refuse  # type: ignore[assignment]


def source_file(model: Model | type[Model]) -> str:
    module = sys.modules.get(model.__module__)
    return getattr(module, "__file__", None) or model.__module__


@contextmanager
def blame(file: str, raised: type[ReportedError]) -> Iterator[None]:
    """Turn an exception from a model's code into a message that points to its line in `file`."""
    try:
        yield
    except ReportedError:
        raise
    except Exception as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == file
        ]
        if isinstance(error, SyntaxError) and error.filename == file:
            lines.append(error.lineno)
        place = f"{file}, line {lines[-1]}" if lines else file
        raise raised(f"{place}: {type(error).__name__}: {error}") from error


def absolute_kind(kind: Any, folder: Path) -> str:
    """A model's file is relative to its config."""
    if isinstance(kind, type):
        return f"{kind.__module__}:{kind.__qualname__}"
    if not isinstance(kind, str):
        raise ValueError(
            f"model.kind: is missing; use {', '.join(KINDS)}, external or file.py:Class"
        )
    place, _, name = kind.rpartition(":")
    return (
        f"{(folder / Path(place).expanduser()).resolve()}:{name}" if place.endswith(".py") else kind
    )


def _import_file(path: Path) -> Any:
    if not path.is_file():
        raise ValueError(
            f"model.kind: there is no file {path}; give its path from the config's folder"
        )
    name = f"_ga_mpi_model_{zlib.crc32(bytes(path) + path.read_bytes()):08x}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # so that it can import its neighbours
        spec: Any = importlib.util.spec_from_file_location(name, path)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            with blame(str(path), InputError):
                spec.loader.exec_module(sys.modules[name])
        except InputError:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _own_class(kind: str) -> type[Model]:
    place, _, name = kind.rpartition(":")
    if not place:
        raise ValueError(
            f"model.kind: unknown kind {kind}; {suggest(kind, [*KINDS, EXTERNAL, 'file.py:Class'])}"
        )
    if place.endswith(".py"):
        module = _import_file(Path(place))
    else:
        with blame(f"model.kind: {place}", InputError):
            module = importlib.import_module(place)
    found = {
        key: each
        for key, each in vars(module).items()
        if isinstance(each, type) and issubclass(each, Model)
    }
    found.pop("Model", None)
    if name not in found:
        raise ValueError(
            f"model.kind: {place} has no subclass of sims.Model named {name}; "
            f"{suggest(name, found)}"
        )
    own = found[name]
    lacks = sorted(own.__abstractmethods__) if inspect.isabstract(own) else []
    lacks += [
        f"a tuple of {key}"
        for key in ("controls", "observables")
        if not isinstance(getattr(own, key, None), tuple)
    ]
    if lacks:
        raise ValueError(
            f"model.kind: {name} in {place} lacks {', '.join(lacks)}; add what is missing"
        )
    return own


def build_model(section: dict[str, Any]) -> Model:
    """Raises ValueError for a mistake in the section."""
    kind, parameters = (
        section["kind"],
        {key: value for key, value in section.items() if key != "kind"},
    )
    chosen = builtin_model(kind, parameters) if kind in KINDS else _own_class(kind)
    return validate(chosen, parameters, "model.")


def external_model(section: dict[str, Any], controls: list[str], observables: list[str]) -> Model:
    for key in section.keys() - {"kind"}:
        raise ValueError(f"model.{key}: an experiment has no parameters; remove it")
    names = {"controls": tuple(controls), "observables": tuple(observables), "__module__": __name__}
    model: Model = type("Experiment", (External,), names)()
    return model

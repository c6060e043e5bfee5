"""Taking a run's folder to write in: is it this run's, where did it stop, and what it ends with."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ga_mpi._config.keys import plain
from ga_mpi._config.plan import Config
from ga_mpi._config.schema import SearchSection
from ga_mpi._config.yaml import dump_yaml, parse_yaml, read_yaml
from ga_mpi._ground.errors import InputError
from ga_mpi._ground.files import write_atomically
from ga_mpi._ground.progress import warn
from ga_mpi._protocol.files import format_policy, format_protocol
from ga_mpi._protocol.protocols import Policy, Protocol
from ga_mpi._search.evolution import Evolution, first_state
from ga_mpi._store.lock import Lock
from ga_mpi._store.records import (
    FORMAT_VERSION,
    Arrays,
    DamagedError,
    generation_files,
    read_file,
    versions,
)
from ga_mpi._store.sources import starting_values

_GENERATIONS = "search.generations"


def _flat(content: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in content.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif prefix + key in ("model.kind", "search.start"):
            flat[prefix + key] = Path(str(value)).name  # files may move with their project
        else:
            flat[prefix + key] = value
    return flat


def _is_source(config: Config, folder: Path) -> bool:
    return Path(config._source).resolve() == (folder / "config.yaml").resolve()


def _as_begun(config: Config, folder: Path) -> dict[str, Any] | None:
    """The config of the run in this folder. If the user works from that very file, it may have
    been edited, and the records tell what it was."""
    if not (folder / "config.yaml").is_file():
        for name in ("records", "protocol.csv", "result.json", "summary.csv"):
            if (folder / name).exists():
                raise InputError(f"{folder}: holds {name} but no config.yaml; choose another --out")
        return None
    if not _is_source(config, folder):
        return _flat(read_yaml(folder / "config.yaml"))
    for path in generation_files(folder):
        with suppress(DamagedError):
            text = read_file(path, "config")[0]["yaml"].item().decode()
            return _flat(parse_yaml(text, str(path))) | {_GENERATIONS: 0}
    return None


def require_same_run(config: Config, folder: Path) -> None:
    """Refuse a folder that holds another run. More generations are no other run."""
    if (old := _as_begun(config, folder)) is None:
        return
    new = _flat(parse_yaml(dump_yaml(config.to_dict()), config._source))
    usual = SearchSection().generations
    if new.get(_GENERATIONS, usual) >= old.get(_GENERATIONS, usual):
        old[_GENERATIONS] = new[_GENERATIONS] = None
    changes = [
        f"{key} ({old.get(key, 'not set')} there, {new.get(key, 'not set')} here)"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    if changes:
        raise InputError(
            f"{folder}: holds a run that differs in {', '.join(changes)}; "
            f"only {_GENERATIONS} may grow. Undo the change or choose another --out"
        )


def store_config(config: Config, folder: Path) -> None:
    """A file that already says the same stays, with any comments that the user put in it."""
    path, text = folder / "config.yaml", dump_yaml(config.to_dict())
    same = [parse_yaml(text, str(path)), *[config._raw] * _is_source(config, folder)]
    if not path.exists() or plain(read_yaml(path)) not in same:
        write_atomically(path, text)


def newest_state(files: list[Path]) -> Arrays | None:
    """Damaged files at the end are set aside, and their work is done again."""
    for path in reversed(files):
        try:
            return read_file(path, "state", "generations")[0]
        except DamagedError as error:
            path.replace(path.with_suffix(".damaged"))
            warn(f"{error}; it is kept as {path.stem}.damaged, and its work is repeated")
    return None


@contextmanager
def claim(config: Config, folder: Path) -> Iterator[tuple[Lock, Evolution]]:
    """The folder for this process alone, and the search as it was left there."""
    base = None if generation_files(folder) else starting_values(config)
    require_same_run(config, folder)
    with Lock(folder) as lock:
        require_same_run(config, folder)  # another process may have come first
        state = newest_state(generation_files(folder))
        store_config(config, folder)
        for leftover in (folder / "records").glob(".*.tmp"):
            leftover.unlink()
        state = state or first_state(config, starting_values(config) if base is None else base)
        yield lock, Evolution(config, state)


def write_protocol(config: Config, folder: Path, protocol: Protocol) -> None:
    (folder / "result.json").unlink(missing_ok=True)  # it describes the protocol before
    write_atomically(folder / "protocol.csv", format_protocol(protocol, config.controls))
    if isinstance(protocol, Policy):
        write_atomically(folder / "policy.json", format_policy(protocol))


def write_result(
    evolution: Evolution, folder: Path, protocol: Protocol, report: dict[str, Any]
) -> None:
    write_protocol(evolution.config, folder, protocol)
    result = report | {
        "generations": evolution.generation,
        "converged": evolution.converged,
        "non_finite": int(evolution.state["non_finite"]),
        "format_version": FORMAT_VERSION,
        "versions": versions(),
    }
    write_atomically(folder / "result.json", json.dumps(result, indent=2) + "\n")

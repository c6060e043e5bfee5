"""Whether a folder holds the run that a plan describes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from ga_mpi._config import Plan, SearchSection, dump_yaml, parse_yaml, plain, read_yaml
from ga_mpi._ground import InputError, write_atomically
from ga_mpi._store.records import DamagedError, generation_files, read_file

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


def _is_source(plan: Plan, folder: Path) -> bool:
    return Path(plan.origin.label).resolve() == (folder / "config.yaml").resolve()


def _as_begun(plan: Plan, folder: Path) -> dict[str, Any] | None:
    """The config of the run in this folder. If the user works from that very file, it may have
    been edited, and the records tell what it was."""
    if not (folder / "config.yaml").is_file():
        for name in ("records", "protocol.csv", "result.json", "summary.csv"):
            if (folder / name).exists():
                raise InputError(f"{folder}: holds {name} but no config.yaml; choose another --out")
        return None
    if not _is_source(plan, folder):
        return _flat(read_yaml(folder / "config.yaml"))
    for path in generation_files(folder):
        with suppress(DamagedError):
            text = read_file(path, "config")[0]["yaml"].item().decode()
            return _flat(parse_yaml(text, str(path))) | {_GENERATIONS: 0}
    return None


def require_same_run(plan: Plan, folder: Path) -> None:
    """Refuse a folder that holds another run. More generations are no other run."""
    if (old := _as_begun(plan, folder)) is None:
        return
    new = _flat(parse_yaml(dump_yaml(plan.content), plan.origin.label))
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


def store_config(plan: Plan, folder: Path) -> None:
    """A file that already says the same stays, with any comments that the user put in it."""
    path, text = folder / "config.yaml", dump_yaml(plan.content)
    same = plan.origin.content if _is_source(plan, folder) else parse_yaml(text, str(path))
    if not path.exists() or plain(read_yaml(path)) != same:
        write_atomically(path, text)

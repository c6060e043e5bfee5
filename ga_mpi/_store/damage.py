"""The one place that notices a missing or damaged file. The records are the truth.

Whenever the small files are written, a record takes copies of them and the names of all records.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config import parse_yaml, plain, read_yaml
from ga_mpi._ground import InputError, Record, RunError, warn, write_atomically
from ga_mpi._store import records
from ga_mpi._store.lock import seems_held

SMALL_FILES = "protocol.csv", "policy.json", "timing.json", "result.json"
_OF_A_RESULT = {"objective", "observables", "feasible", "duration", "generations", "converged"}
# A user may raise these in config.yaml.
GENERATIONS, FRESH, BUDGET = "search.generations", "evaluation.trajectories", "search.budget"


def copies_of(folder: Path, texts: dict[str, str]) -> dict[str, Record]:
    """The groups of the record that goes with these small files."""
    copies = {name: np.frombuffer(text.encode(), np.uint8) for name, text in texts.items()}
    names = [path.name for path in sorted(folder.glob("records/*.h5"))]
    return {"files": copies, "records": {"names": np.array(names, bytes)}}


def _restore(path: Path, content: bytes) -> None:
    found, kept = "is missing", ""
    try:
        if path.exists():
            found = "differs from the records"
            kept = f", and what it held is in {path.name}.damaged"
            write_atomically(path.with_name(f"{path.name}.damaged"), path.read_bytes())
        write_atomically(path, content)
    except RunError:
        fix = "copy the folder to where you may write, and it will be restored"
        raise InputError(f"{path}: {found}; {fix}") from None
    warn(f"{path}: {found}; it is restored{kept}")


def _restore_small_files(folder: Path) -> list[str]:
    """Returns the names of the records that were there with them."""
    for path in records.copy_files(folder, records.generations_on_record(folder))[-1:]:
        try:
            copies, listed = records.read_file(path, "files", "records")
        except records.DamagedError as error:
            warn(f"{error}; the small files cannot be checked")
            break
        for name in filter(copies.__contains__, SMALL_FILES):
            file, content = folder / name, copies[name].tobytes()
            if not file.exists() or file.read_bytes() != content:
                _restore(file, content)
        return [name.decode() for name in listed["names"]]
    return []


def flat(content: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted keys, and only what can make it another run."""
    found: dict[str, Any] = {}
    for key, value in content.items():
        if prefix + key in ("checkpoint_seconds", "chosen"):
            continue
        if isinstance(value, dict):
            found |= flat(value, f"{prefix}{key}.")
        elif prefix + key in ("model.kind", "model.start", "search.start"):
            found[prefix + key] = Path(str(value)).name  # files may move with their project
        elif str(value).lower() in ("true", "false"):  # text to our YAML, in any letter case
            found[prefix + key] = str(value).lower()
        else:
            found[prefix + key] = value
    return found


def _edited_keys(folder: Path, recorded: str) -> list[str]:
    """Those where config.yaml describes another run than the records do."""
    old = flat(plain(parse_yaml(recorded, str(folder))))
    new = flat(plain(read_yaml(folder / "config.yaml")))

    def has_grown(key: str) -> bool:
        if key.startswith("sweep.") and isinstance(new.get(key), list):
            return all(value in new[key] for value in old[key])
        return key in (GENERATIONS, FRESH, BUDGET) and key in new

    return [key for key in old if new.get(key) != old[key] and not has_grown(key)]


def stored_content(folder: Path) -> dict[str, Any]:
    """That of config.yaml, unless it describes another run than the records do."""
    recorded = records.recorded_config(folder)
    if recorded and _edited_keys(folder, recorded):
        return dict(parse_yaml(recorded, str(folder)))
    return read_yaml(folder / "config.yaml")


def _restore_config(folder: Path) -> None:
    """One that can be read may have been edited on purpose, so it stays."""
    if not (recorded := records.recorded_config(folder)):
        return
    path, whole = folder / "config.yaml", recorded.encode()
    try:
        is_cut = whole != (content := path.read_bytes()) and whole.startswith(content)
        edited = [] if is_cut else _edited_keys(folder, recorded)
    except (FileNotFoundError, InputError):
        is_cut, edited = True, []
    if is_cut:
        _restore(path, whole)
    if edited:
        warn(f"{path}: differs from the records in {', '.join(edited[:5])}; the records count")


def read_result(folder: Path) -> dict[str, Any] | None:
    """None if there is none, or if it is damaged and no record has a copy."""
    path = folder / "result.json"
    try:
        result: dict[str, Any] = json.loads(path.read_bytes())
        if result.keys() >= _OF_A_RESULT:
            return result | {key: result.get(key, []) for key in ("warnings", "starts")}
    except FileNotFoundError:
        return None
    except (ValueError, AttributeError):
        pass
    warn(f"{path}: is damaged; repeat the run's command to have it made again")
    return None


def _lost_generations(folder: Path) -> list[str]:
    lost, next_one = [], 0
    for path in records.generation_files(folder):
        first, last = map(int, path.stem.split("-")[1:])
        lost += [f"{next_one} to {first - 1}"] if first > next_one else []
        next_one = last + 1
    if (done := (read_result(folder) or {}).get("generations", 0)) > next_one:
        lost.append(f"{next_one} to {done - 1}")
    return lost


def restore_or_name(folder: Path) -> None:
    """Nothing is lost by it. A folder that is being written is left alone."""
    if not folder.is_dir() or seems_held(folder):
        return
    listed = _restore_small_files(folder)
    _restore_config(folder)
    if lost := _lost_generations(folder):
        warn(f"{folder}: records/ lacks the generations {', '.join(lost)}")
    elif gone := [name for name in listed if not (folder / "records" / name).exists()]:
        warn(f"{folder}: records/ lacks {', '.join(gone[:3])}{' and more' * (len(gone) > 3)}")

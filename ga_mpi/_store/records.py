"""A run's HDF5 records. docs/records.md describes the format.

A file is built in memory and read through a Python file object, so HDF5 never touches the file
system: no locks, and a full disk is an ordinary error.
"""

import hashlib
import io
import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ga_mpi import __version__
from ga_mpi._config import DURATION, Plan, dump_yaml, parse_yaml
from ga_mpi._ground import InputError, Record, write_atomically
from ga_mpi._protocol import NetworkPolicy, Policy, Protocol

FORMAT_VERSION = 4
_HEAD = 512  # bytes
_HDF5 = b"\x89HDF"  # how a record without a head begins, before format 4
_REPETITIVE = {"member_protocols"}
COPIES = "files"
START = "start"  # the record of an experiment whose first round has been handed out


class DamagedError(InputError):
    """A record file cannot be read."""


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "h5py", "mpi4py")}
    return {"ga_mpi": __version__, "python": platform.python_version(), **libraries}


def _head_for(body: bytes) -> bytes:
    """HDF5 leaves a file's first bytes to its user. Its own checksums cover only large datasets."""
    return f"ga-mpi sha256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(_HEAD, b"\0")


def write_file(path: Path, groups: dict[str, Record], plan: Plan) -> None:
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=_HEAD) as file:
        file.attrs.update(format_version=FORMAT_VERSION, controls=list(plan.space.controls))
        file["config/yaml"] = dump_yaml(plan.content)
        file["config/made_from"] = json.dumps(plan.made_from)
        file.create_group("versions").attrs.update(versions())
        for group, arrays in groups.items():
            for name, array in arrays.items():
                packing = "gzip" if name in _REPETITIVE else None
                file.create_dataset(f"{group}/{name}", data=array, compression=packing)
    body = image.getvalue()[_HEAD:]
    write_atomically(path, _head_for(body) + body)


def _datasets(group: h5py.Group) -> Record:
    names: list[str] = []
    group.visit(names.append)
    return {name: np.array(group[name]) for name in names if isinstance(group[name], h5py.Dataset)}


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        content = path.read_bytes()
        with h5py.File(io.BytesIO(content), "r") as file:
            is_sound = content.startswith((_HDF5, _head_for(content[_HEAD:])))
            if (found := file.attrs["format_version"]) > FORMAT_VERSION:
                problem = f"has format version {found}, and ga-mpi {__version__} reads up to"
                fix = "upgrade ga-mpi" + ("" if is_sound else ", unless the file is damaged")
                raise InputError(f"{path}: {problem} {FORMAT_VERSION}; {fix}")
            if not is_sound:
                raise ValueError
            yield file
    except PermissionError as error:
        problem = f"cannot be read ({error.strerror})"
        raise InputError(f"{path}: {problem}; mend its permissions") from None
    except (OSError, KeyError, RuntimeError, ValueError, OverflowError, TypeError):
        raise DamagedError(f"{path}: is damaged or cut short") from None


def arrays_of(protocol: Protocol) -> Record:
    """A protocol or a policy, as the group `best` holds it."""
    arrays = {name: np.asarray(value) for name, value in vars(protocol).items()}
    return {name: np.char.encode(a) if a.dtype.kind == "U" else a for name, a in arrays.items()}


def protocol_from(arrays: Record) -> Protocol:
    fields: dict[str, Any] = dict(arrays)
    for name in arrays.keys() & {"controls", "measurements"}:
        fields[name] = tuple(np.char.decode(arrays[name]).tolist())
    if "hidden" in fields:
        return NetworkPolicy(**fields)
    return (Policy if "gains" in fields else Protocol)(**fields)


def read_file(path: Path, *groups: str) -> list[Record]:
    """Every dataset below each of the groups, by its path from there."""
    with _opened(path) as file:
        return [_datasets(file[group]) if group in file else {} for group in groups]


@dataclass(frozen=True)
class Provenance:
    """What a record says that its run was made from."""

    config: dict[str, Any]
    controls: tuple[str, ...]  # the order of the arrays' columns
    observables: tuple[str, ...]
    base: np.ndarray  # the starting protocol
    code: dict[str, str] | None  # format 1 does not know
    format_version: int


def _choices_of_format_3(file: h5py.File, config: dict[str, Any]) -> dict[str, Any]:
    """It has no record of choices, but a noisy search noted its coarser step."""
    coarseness = float(np.array(file.get("state/coarseness", 1)))
    if coarseness == 1:
        return {}
    return {"chosen": {"dt": config["model"]["dt"], "coarseness": coarseness}}


def read_provenance(run: Path) -> Provenance | None:
    """What the run was made from, by the newest record that can be read."""
    for path in reversed(state_files(run)):
        with suppress(DamagedError), _opened(path) as file:
            config = parse_yaml(file["config/yaml"][()].decode(), str(path))
            if file.attrs["format_version"] == 3:
                config |= _choices_of_format_3(file, config)
            made_from = file["config"].get("made_from")
            code = None if made_from is None else json.loads(made_from[()])
            controls = tuple(file.attrs["controls"])
            observables = sorted(set(file.get("generations/observables", ())) - {DURATION})
            base, written_in = np.array(file["state/base"]), int(file.attrs["format_version"])
            return Provenance(config, controls, tuple(observables), base, code, written_in)
    return None


def recorded_config(run: Path) -> str | None:
    """The text in the newest record that can be read."""
    others = sorted(run.glob("records/*.h5"))
    for path in [*reversed(state_files(run)), *others]:
        with suppress(DamagedError), _opened(path) as file:
            return str(file["config/yaml"][()].decode())
    return None


def generations_on_record(run: Path) -> int:
    files = generation_files(run)
    return int(files[-1].stem.rpartition("-")[2]) + 1 if files else 0


def generation_files(run: Path) -> list[Path]:
    return sorted((run / "records").glob("generations-*.h5"))


def state_files(run: Path) -> list[Path]:
    """Those from which the evolution can go on, the newest last."""
    return [*run.glob(f"records/{START}.h5"), *generation_files(run)]


def copy_files(run: Path, generations: int) -> list[Path]:
    """Those that hold copies of the small files, after so many generations or more."""
    paths = sorted(run.glob(f"records/{COPIES}-*.h5"))
    return [path for path in paths if path.name >= f"{COPIES}-{generations:08d}"]


def stage_files(run: Path, stage: str, generations: int) -> list[Path]:
    """The checkpoints of a stage that followed so many generations, the newest last."""
    paths = (run / "records").glob(f"{stage}-{generations:08d}-*.h5")
    return sorted(paths, key=lambda path: int(path.stem.rpartition("-")[2]))

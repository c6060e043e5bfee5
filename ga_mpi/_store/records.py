"""A run's HDF5 records. docs/records.md describes the format.

A file is built in memory and read through a Python file object, so HDF5 never touches the file
system: no locks, and a full disk is an ordinary error.
"""

import io
import platform
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from ga_mpi import __version__
from ga_mpi._config.plan import Config
from ga_mpi._config.yaml import dump_yaml
from ga_mpi._ground.errors import InputError
from ga_mpi._ground.files import write_atomically
from ga_mpi._store.lock import Lock

FORMAT_VERSION = 1
_MOST_BYTES = 20_000_000  # held back at any time
Arrays = dict[str, np.ndarray]


class DamagedError(InputError):
    """A record file cannot be read."""


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "h5py", "mpi4py")}
    return {"ga_mpi": __version__, "python": platform.python_version(), **libraries}


def write_file(path: Path, groups: dict[str, Arrays], config: Config) -> None:
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, controls=list(config.model.controls))
        file["config/yaml"] = dump_yaml(config.to_dict())
        file.create_group("versions").attrs.update(versions())
        for group, arrays in groups.items():
            for name, array in arrays.items():
                file.create_dataset(f"{group}/{name}", data=array, fletcher32=np.size(array) > 1)
    write_atomically(path, image.getvalue())


def read_file(path: Path, *groups: str) -> list[Arrays]:
    """Every dataset below each of the groups, by its path from there."""
    try:
        with path.open("rb") as handle, h5py.File(handle, "r") as file:
            if (found := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {found}, and ga-mpi {__version__} reads up to "
                    f"{FORMAT_VERSION}; upgrade ga-mpi"
                )
            names: list[str] = []
            file.visit(names.append)
            datasets = [name for name in names if isinstance(file[name], h5py.Dataset)]
            return [
                {
                    name.removeprefix(f"{group}/"): np.array(file[name])
                    for name in datasets
                    if name.startswith(f"{group}/")
                }
                for group in groups
            ]
    except PermissionError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); mend its permissions"
        ) from None
    except (OSError, KeyError, RuntimeError, ValueError, OverflowError):
        raise DamagedError(f"{path}: is damaged or cut short") from None


def generation_files(run: Path) -> list[Path]:
    return sorted((run / "records").glob("generations-*.h5"))


def refinement_files(run: Path, generations: int) -> list[Path]:
    return sorted((run / "records").glob(f"refinement-{generations:08d}-*.h5"))


class Recorder:
    """Writes generations often enough that a kill costs one checkpoint or generation at most."""

    def __init__(self, run: Path, lock: Lock, config: Config) -> None:
        self._folder, self._lock, self._config = run / "records", lock, config
        self._held: list[Arrays] = []
        self._state: Arrays = {}
        self._written, self._added = -np.inf, time.monotonic()

    def add(self, record: Arrays, state: Arrays) -> None:
        now = time.monotonic()
        took, self._added = now - self._added, now
        self._held.append(record | {"seconds": np.array(took)})
        self._state = state
        size = len(self._held) * sum(array.nbytes + 200 for array in record.values())
        if (
            now + took - self._written >= self._config._sections.checkpoint_seconds
            or size > _MOST_BYTES
        ):
            self._flush()

    def add_refinement(self, generations: int, state: Arrays) -> None:
        self._write(f"refinement-{generations:08d}-{state['rounds']:03d}", {"state": state})

    def _write(self, name: str, groups: dict[str, Arrays]) -> None:
        self._lock.require()
        write_file(self._folder / f"{name}.h5", groups, self._config)

    def _flush(self) -> None:
        held, self._held = self._held, []
        if held:
            stacked = {name: np.array([record[name] for record in held]) for name in held[0]}
            name = f"generations-{held[0]['generation']:08d}-{held[-1]['generation']:08d}"
            self._write(name, {"generations": stacked, "state": self._state})
            self._written = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._flush()

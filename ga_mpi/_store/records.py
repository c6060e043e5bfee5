"""A run's HDF5 records. docs/records.md describes the format.

A file is built in memory and read through a Python file object, so HDF5 never touches the file
system: no locks, and a full disk is an ordinary error.
"""

import io
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import h5py
import numpy as np

from ga_mpi import __version__
from ga_mpi._config import Plan, dump_yaml
from ga_mpi._ground import InputError, write_atomically
from sims import State

FORMAT_VERSION = 1


class DamagedError(InputError):
    """A record file cannot be read."""


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "h5py", "mpi4py")}
    return {"ga_mpi": __version__, "python": platform.python_version(), **libraries}


def write_file(path: Path, groups: dict[str, State], plan: Plan) -> None:
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, controls=list(plan.space.controls))
        file["config/yaml"] = dump_yaml(plan.content)
        file.create_group("versions").attrs.update(versions())
        for group, arrays in groups.items():
            for name, array in arrays.items():
                file.create_dataset(f"{group}/{name}", data=array, fletcher32=np.size(array) > 1)
    write_atomically(path, image.getvalue())


def _datasets(group: h5py.Group) -> State:
    names: list[str] = []
    group.visit(names.append)
    return {name: np.array(group[name]) for name in names if isinstance(group[name], h5py.Dataset)}


def read_file(path: Path, *groups: str) -> list[State]:
    """Every dataset below each of the groups, by its path from there."""
    try:
        with path.open("rb") as handle, h5py.File(handle, "r") as file:
            if (found := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {found}, and ga-mpi {__version__} reads up to "
                    f"{FORMAT_VERSION}; upgrade ga-mpi"
                )
            return [_datasets(file[group]) if group in file else {} for group in groups]
    except PermissionError as error:
        problem = f"cannot be read ({error.strerror})"
        raise InputError(f"{path}: {problem}; mend its permissions") from None
    except (OSError, KeyError, RuntimeError, ValueError, OverflowError):
        raise DamagedError(f"{path}: is damaged or cut short") from None


def generation_files(run: Path) -> list[Path]:
    return sorted((run / "records").glob("generations-*.h5"))


def refinement_files(run: Path, generations: int) -> list[Path]:
    return sorted((run / "records").glob(f"refinement-{generations:08d}-*.h5"))

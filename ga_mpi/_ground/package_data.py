"""The configs and job templates that come with the package."""

from pathlib import Path

from ga_mpi._ground.errors import InputError, suggest


def shipped(folder: str) -> Path:
    """`configs` or `jobs`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_data" / folder if (package / "_data").is_dir() else package.parent / folder


def shipped_files(folder: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped(folder).glob("*.yaml"))}


def find_file(name: str | Path, folder: str) -> Path:
    """The file at this path, or else the shipped one of this name."""
    path = Path(name)
    known = shipped_files(folder)
    if path.exists() and not path.is_dir():
        return path
    if path.parent in (Path(), Path(folder)) and path.name.removesuffix(".yaml") in known:
        return known[path.name.removesuffix(".yaml")]
    problem = "no such file, and none is shipped by that name"
    raise InputError(f"{name}: {problem}; {suggest(path.stem, known)}")

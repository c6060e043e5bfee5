"""Reading a run's folder, finished or not."""

import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice, permutations
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config import (
    Config,
    Origin,
    Plan,
    combinations,
    load_plan,
    make_plan,
    plan_without_model,
    stand_in,
)
from ga_mpi._ground import InputError, Record, warn
from ga_mpi._protocol import Protocol, read_policy, read_protocol
from ga_mpi._store.damage import read_result, restore_or_name, stored_content
from ga_mpi._store.records import (
    DamagedError,
    generation_files,
    generations_on_record,
    protocol_from,
    read_file,
    read_provenance,
    stage_files,
)

_REMAKE = "remove result.json and repeat the run's command, to have it made again"


def _run_name(pairs: Iterable[tuple[str, Any]]) -> str:
    """The checksum tells apart values that had to be altered."""
    full = ",".join(f"{key}={value}" for key, value in pairs)
    safe = re.sub(r"[^\w.,=+-]+", "_", full)[:150]
    return safe if safe == full else f"{safe}-{zlib.crc32(full.encode()):08x}"


def _run_names(swept: dict[str, Any]) -> Iterator[str]:
    """A run's folder may have been named when the keys had another order."""
    return map(_run_name, islice(permutations(swept.items()), 120))


def run_folder(sweep: Path, swept: dict[str, Any]) -> Path:
    """The folder of one run of a sweep."""
    folders = (sweep / name for name in _run_names(swept))
    return next(filter(Path.exists, folders), sweep / _run_name(swept.items()))


def _origin(folder: Path, content: dict[str, Any]) -> Origin:
    return Origin(content, "config", str(folder / "config.yaml"), folder.resolve())


def stored_plan(folder: Path, absence: str = "") -> Plan:
    """The run as its records have it. It can be read and drawn, and needs no model's code unless
    they are gone."""
    if provenance := read_provenance(folder):
        model = stand_in(provenance.controls, provenance.observables, absence)
        return plan_without_model(_origin(folder, provenance.config), model)
    if absence or not read_result(folder):
        raise InputError(absence or f"{folder}: holds no record yet; wait for a generation")
    return load_plan(Run(folder).config)


def newest_generations(folder: Path) -> Record | None:
    """Those in the newest file that can be read."""
    for path in reversed(generation_files(folder)):
        try:
            return read_file(path, "generations")[0]
        except DamagedError as error:
            warn(f"{error}; using the generations before it")
    return None


def newest_refinement(run: "Run") -> Record:
    for path in reversed(stage_files(run.path, "refinement", run.generations)):
        with suppress(DamagedError):
            return read_file(path, "state")[0]
    return {}


def earlier_refinement(folder: Path) -> Record:
    """The last checkpoint of any refinement, after however many generations."""
    paths = [*folder.glob("records/refinement-*.h5"), *folder.glob("records/memetic-*.h5")]
    for path in sorted(paths, key=lambda path: [int(n) for n in path.stem.split("-")[1:]])[::-1]:
        with suppress(DamagedError):
            return read_file(path, "state")[0]
    return {}


def _best_on_record(run: "Run") -> Protocol | None:
    """Records of releases before the third do not hold it."""
    refinement = stage_files(run.path, "memetic", run.generations)
    for path in reversed([*generation_files(run.path), *refinement]):
        try:
            (best,) = read_file(path, "best")
            return protocol_from(best) if best else None
        except DamagedError as error:
            warn(f"{error}; using the protocol before it")
    return None


def _learned(folder: Path, result: dict[str, Any]) -> Protocol:
    """protocol.csv may have no copy in the records. Cut short, it would still be a protocol."""
    stored, path = stored_plan(folder), folder / "protocol.csv"
    if stored.content.get("feedback"):
        raise InputError(f"{folder / 'policy.json'}: is missing; {_REMAKE}")
    protocol = read_protocol(path, stored.space, clip=False)
    text = path.read_text(errors="replace")
    end = text.splitlines()[-1].partition(",")[0]
    if not (text.endswith("\n") and np.isclose(float(end), result["duration"], rtol=1e-9, atol=0)):
        raise InputError(f"{path}: is cut short; {_REMAKE}")
    return protocol


def planned_runs(folder: Path) -> list["Run"]:
    """Those of a sweep, begun or not."""
    sweep = stored_content(folder).get("sweep")
    runs = [Run(run_folder(folder, each), each) for each in combinations(sweep)]
    for run in runs:
        restore_or_name(run.path)
    return runs


def sweep_results(folder: Path) -> list[tuple[dict[str, Any], dict[str, Any] | None]]:
    """Each planned run's swept keys, and its result if it has one. Only begun runs are opened."""
    begun = {path.name for path in folder.iterdir()}
    results = []
    for swept in combinations(stored_content(folder).get("sweep")):
        name = next(filter(begun.__contains__, _run_names(swept)), None)
        results.append((swept, Run(folder / name).result if name else None))
    return results


class Run:
    """A run or sweep on disk; `open_run` makes one. It can be read while the run is going."""

    def __init__(self, path: Path, swept: dict[str, Any] | None = None) -> None:
        self.path = path
        self.swept = swept or {}  # for one run of a sweep: its keys and values

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @cached_property
    def config(self) -> Config:
        """Loading it runs a user's own model. If that is gone, only simulating is refused."""
        try:
            return Config(make_plan(_origin(self.path, stored_content(self.path)).changed({})))
        except InputError as error:
            return Config(stored_plan((self.runs or [self])[0].path, absence=str(error)))

    @property
    def runs(self) -> list["Run"]:
        """Those of a sweep that have begun. Empty for a single run."""
        return [run for run in planned_runs(self.path) if (run.path / "config.yaml").exists()]

    @property
    def generations(self) -> int:
        """How many are done."""
        done = (read_result(self.path) or {}).get("generations", 0)
        return max(generations_on_record(self.path), int(done))

    @property
    def result(self) -> dict[str, Any] | None:
        """The content of result.json; None until the run has finished."""
        result = read_result(self.path)
        is_current = result and result["generations"] >= generations_on_record(self.path)
        return result if is_current else None

    @property
    def protocol(self) -> Protocol:
        """The learned protocol or policy; before the end, the best so far."""
        if not self.result and (best := _best_on_record(self)):
            return best
        if (self.path / "policy.json").exists():
            return read_policy(self.path / "policy.json")
        if self.result:
            return _learned(self.path, self.result)
        if not (newest := newest_generations(self.path)):
            fix = "name one of its runs" if planned_runs(self.path) else "wait for a generation"
            raise InputError(f"{self.path}: holds no protocol; {fix}")
        stored = stored_plan(self.path)
        space = stored.space
        if stored.content.get("feedback"):
            raise InputError(f"{self.path}: holds no policy yet; continue the run")
        if "best_protocol" in (refined := newest_refinement(self)):
            newest = refined
        edges = np.arange(space.slices + 1) / space.slices
        return space.protocol(newest["best_duration"][-1] * edges, newest["best_protocol"][-1])

    def history(self) -> dict[str, np.ndarray]:
        """Every recorded array, with the generation as its first axis. See docs/records.md."""
        restore_or_name(self.path)  # a gap would else go unnoticed
        pieces = []
        for path in generation_files(self.path):
            try:
                pieces += read_file(path, "generations")
            except DamagedError as error:
                warn(f"{error}; its generations are left out")
        names = [name for name in (pieces[0] if pieces else ()) if name in pieces[-1]]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in names}


def open_run(path: str | Path) -> Run:
    restore_or_name(Path(path))
    if not (Path(path) / "config.yaml").is_file():
        raise InputError(f"{path}: not a run's folder, since it has no config.yaml; check the path")
    return Run(Path(path))

"""The one process that writes in a run's folder."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config import Plan
from ga_mpi._ground import Record, warn, write_atomically
from ga_mpi._protocol import Policy, Protocol, format_policy, format_protocol
from ga_mpi._store import records
from ga_mpi._store.damage import copies_of
from ga_mpi._store.identity import require_same_run, store_config
from ga_mpi._store.lock import Lock
from ga_mpi._store.sources import starting_values
from ga_mpi._store.timing import timing_with_this_command

_MOST_BYTES = 20_000_000  # held back at any time


def _newest_state(files: list[Path]) -> Record | None:
    """Damaged files at the end are set aside, and their work is done again."""
    for path in reversed(files):
        try:
            return records.read_file(path, "state", "generations")[0]
        except records.DamagedError as error:
            path.replace(path.with_suffix(".damaged"))
            warn(f"{error}; it is kept as {path.stem}.damaged, and its work is repeated")
    return None


class Writer:
    """Writes often enough that a kill costs one checkpoint or one step at most."""

    def __init__(self, plan: Plan, folder: Path, lock: Lock) -> None:
        self.folder, self._plan, self._lock = folder, plan, lock
        self._held: list[Record] = []
        self._state: Record = {}
        self.best: Callable[[], Protocol] | None = None  # so far; every record holds it
        self.ranks = 0  # if they simulate
        self._checkpoints: dict[str, tuple[str, Record]] = {}
        self._written = -np.inf
        self._added = time.monotonic()

    def _lap(self) -> tuple[float, bool]:
        """How long the last step took, and whether one more would pass the checkpoint's time."""
        now = time.monotonic()
        took, self._added = now - self._added, now
        return took, now + took - self._written >= self._plan.checkpoint_seconds

    def add(self, record: Record, state: Record) -> None:
        took, due = self._lap()
        self._held.append(record | {"seconds": np.array(took)})
        self._state = state
        size = len(self._held) * sum(array.nbytes + 200 for array in record.values())
        if due or size > _MOST_BYTES:
            self.flush()

    def checkpoint(self, stage: str, generations: int, step: int, state: Record) -> None:
        """Keeps the state of a stage after the evolution. That state holds its history too."""
        self._checkpoints[stage] = f"{stage}-{generations:08d}-{step:03d}", state
        if self._lap()[1]:
            self.flush()

    def resume(self, stage: str, generations: int) -> Record | None:
        return _newest_state(records.stage_files(self.folder, stage, generations))

    def flush(self) -> None:
        held, self._held = self._held, []
        checkpoints, self._checkpoints = self._checkpoints, {}
        if held:
            stacked = {name: np.array([record[name] for record in held]) for name in held[0]}
            name = f"generations-{held[0]['generation']:08d}-{held[-1]['generation']:08d}"
            self._write(name, {"generations": stacked, "state": self._state})
        for name, state in checkpoints.values():
            self._write(name, {"state": state})
        self._written = time.monotonic()

    def keep_start(self, state: Record) -> None:
        """So that an experiment's first round, once it is handed out, can never change."""
        self._write(records.START, {"state": state})

    def _write(self, name: str, groups: dict[str, Record]) -> None:
        self._lock.require()
        if self.best:
            groups = groups | {"best": records.arrays_of(self.best())}
        records.write_file(self.folder / "records" / f"{name}.h5", groups, self._plan)

    def write_protocol(self, protocol: Protocol, result: dict[str, Any] | None = None) -> None:
        """The small files, and before them the record from which they can be restored."""
        self.flush()
        texts = {"protocol.csv": format_protocol(protocol, self._plan.space.columns)}
        if isinstance(protocol, Policy):
            texts["policy.json"] = format_policy(protocol)
        if self.ranks:
            texts["timing.json"] = timing_with_this_command(self.folder, self.ranks)
        if result:
            stamp = {"format_version": records.FORMAT_VERSION, "versions": records.versions()}
            texts["result.json"] = json.dumps(result | stamp, indent=2) + "\n"
        generations = records.generations_on_record(self.folder)
        for path in records.copy_files(self.folder, generations):
            path.replace(path.with_suffix(".replaced"))
        (self.folder / "result.json").unlink(missing_ok=True)  # it describes the protocol before
        self._write(f"{records.COPIES}-{generations:08d}", copies_of(self.folder, texts))
        for name, text in texts.items():
            write_atomically(self.folder / name, text)


@contextmanager
def claim(plan: Plan, folder: Path) -> Iterator[tuple[Writer, Record]]:
    """The folder for this process alone, and the evolution's state as it was left there."""
    if not records.generation_files(folder):
        starting_values(plan)  # a bad one is refused before anything is written
    require_same_run(plan, folder)
    with Lock(folder) as lock:
        require_same_run(plan, folder)  # another process may have come first
        state = _newest_state(records.state_files(folder))
        store_config(plan, folder)
        for leftover in (folder / "records").glob(".*.tmp"):
            leftover.unlink()
        writer = Writer(plan, folder, lock)
        try:
            yield writer, state or {"base": starting_values(plan)}
        finally:
            writer.flush()

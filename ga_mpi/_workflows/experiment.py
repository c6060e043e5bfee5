"""An experiment in the loop: each generation goes out as files and comes back as a sheet.

The last round repeats the learned protocol, so that the result has an honest error.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ga_mpi._config.objective import DURATION
from ga_mpi._ground.errors import InputError
from ga_mpi._ground.files import write_atomically
from ga_mpi._ground.tables import read_table
from ga_mpi._protocol.files import format_protocol
from ga_mpi._protocol.protocols import Batch, Protocol
from ga_mpi._scoring.scorer import Scores, estimate
from ga_mpi._search.evolution import Evolution
from ga_mpi._store.folder import Run, open_run
from ga_mpi._store.identity import claim, write_protocol, write_result
from ga_mpi._store.lock import Lock
from ga_mpi._store.records import Recorder

_FAILED = ("", "nan", "na", "n/a", "#n/a", "-")


class _Round:
    def __init__(self, evolution: Evolution, folder: Path) -> None:
        self.evolution, self.config = evolution, evolution.config
        self.brood = evolution.ask()
        genomes = self.brood.genomes
        if evolution.done:
            genomes = np.tile(evolution.search.finalists(evolution.state)[0], (len(genomes), 1))
        self.batch = evolution.protocols(genomes)
        self.name = f"{'final' if evolution.done else 'round'}{evolution.generation + 1:03d}"
        self.sheet = folder / self.name / "results.csv"
        # The mark tells these protocols from another experiment's. Rounding hides the CPU's bits.
        mark = zlib.crc32(repr(self.batch.values.round(4).tolist()).encode()) % 16**4
        self.labels = [f"{self.name}-{mark:04x}-p{row + 1:02d}" for row in range(len(genomes))]

    def protocol(self, batch: Batch, row: int) -> Protocol:
        return batch.protocol(row, self.config.model.controls, ())

    def read(self, sheet: Path) -> dict[str, np.ndarray]:
        """Each observable for each protocol; NaN where a measurement failed."""
        names = self.config.model.observables
        columns = ["protocol", *(name.lower() for name in names)]
        table = read_table(sheet, columns)
        for name in set(columns) - set(table.header or ()):
            raise InputError(
                f"{sheet}: the column {name} is missing; keep the header {','.join(columns)}"
            )
        found: dict[str, list[float]] = {}
        for line, cells in table.rows:
            named = dict(zip(table.header or (), cells, strict=False))
            label = named.get("protocol", "").lower().removesuffix(".csv")
            if label not in self.labels:
                problem = (
                    f"{label[:40]!r} is not of this round, so the sheet is stale or already told"
                )
                raise table.refusal(line, f"{problem}; run `ga-mpi ask` and fill in {self.sheet}")
            if label in found:
                raise table.refusal(line, f"{label} is there twice; give one row with the mean")
            entries = [(name, named.get(name, "")) for name in columns[1:]]
            found[label] = [
                np.nan if cell.lower() in _FAILED else table.number(line, name, cell)
                for name, cell in entries
            ]
        for label in sorted(set(self.labels) - set(found)):
            raise InputError(
                f"{sheet}: {label} has no row; put it back, and leave it empty if it failed"
            )
        values = np.array([found[label] for label in self.labels])
        if np.isfinite(values).all(axis=1).sum() < 2:
            raise InputError(
                f"{sheet}: fewer than two rows are filled in; enter the results and save it as CSV"
            )
        return dict(zip(names, values.T, strict=True)) | {DURATION: self.batch.times[:, -1]}

    def conclude(self, measured: dict[str, np.ndarray], folder: Path) -> None:
        objective = self.config._objective
        complete = np.isfinite(list(measured.values())).all(axis=0)
        measured = {name: values[complete] for name, values in measured.items()}

        def mean_of(values: np.ndarray) -> dict[str, float | None]:
            return estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))

        protocol = self.protocol(self.batch, 0)
        violation, _ = objective.grade(
            {name: values.mean(keepdims=True) for name, values in measured.items()}
        )[0]
        report = {
            "observables": {
                name: mean_of(measured[name]) for name in self.config.model.observables
            },
            "feasible": bool(violation == 0),
            "objective": mean_of(objective.value(measured)),
            "duration": protocol.duration,
            "trajectories": int(complete.sum()),
            "stages": [],
        }
        write_result(self.evolution, folder, protocol, report)


@contextmanager
def _current_round(folder: str | Path) -> Iterator[tuple[Lock, _Round | None]]:
    run = open_run(folder)
    if not run.config._external:
        raise InputError(
            f"{run.path / 'config.yaml'}: model.kind: is not external; use `ga-mpi run`"
        )
    with claim(run.config, run.path) as (lock, evolution):
        yield lock, None if evolution.done and run.result else _Round(evolution, run.path)


def ask(folder: str | Path) -> Path | None:
    """Write the next protocols, and return the sheet for their results; None when finished.

    Each row of the sheet names a protocol file beside it. A sheet that exists is left alone.
    """
    with _current_round(folder) as (_, current):
        if current is None:
            return None
        for row, label in enumerate(current.labels):
            text = format_protocol(current.protocol(current.batch, row), current.config.controls)
            write_atomically(current.sheet.with_name(f"{label}.csv"), text)
        if not current.sheet.exists():
            names = current.config.model.observables
            lines = [
                ",".join(["protocol", *names]),
                *(label + "," * len(names) for label in current.labels),
            ]
            write_atomically(current.sheet, "\n".join(lines) + "\n")
        return current.sheet


def tell(folder: str | Path, sheet: str | Path | None = None) -> Run:
    """Take the results of the protocols last asked for, from their own sheet or from `sheet`."""
    folder = Path(folder)
    with _current_round(folder) as (lock, current):
        if current is None:
            raise InputError(
                f"{folder}: has finished; to go on, raise search.generations in its config.yaml"
            )
        if not current.sheet.parent.exists():
            raise InputError(
                f"{folder}: every sheet so far is already told; run `ga-mpi ask` for the next"
            )
        measured, evolution = current.read(Path(sheet or current.sheet)), current.evolution
        if evolution.done:
            current.conclude(measured, folder)
        else:
            record = evolution.tell(current.brood, current.batch, Scores(measured))
            with Recorder(folder, lock, current.config) as recorder:
                recorder.add(record, evolution.state)
            write_protocol(current.config, folder, current.protocol(evolution.finalists(), 0))
    return Run(folder)

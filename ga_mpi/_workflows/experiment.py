"""An experiment in the loop: each generation goes out as files and comes back as a sheet.

The last round repeats the learned protocol, so that the result has an honest error.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ga_mpi._config import DURATION, Plan, load_plan
from ga_mpi._ground import InputError, one_thread, read_table, write_atomically
from ga_mpi._protocol import format_protocol
from ga_mpi._scoring import Scores, estimate
from ga_mpi._search import Evolution
from ga_mpi._store import Run, Writer, claim, open_run
from sims import State

_FAILED = ("", "nan", "na", "n/a", "#n/a", "-")


def _mean_of(values: np.ndarray) -> dict[str, float | None]:
    return estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


class _Round:
    def __init__(self, plan: Plan, evolution: Evolution, writer: Writer) -> None:
        self.plan, self.evolution, self.writer = plan, evolution, writer
        self.brood = evolution.ask()
        genomes = self.brood.genomes
        if evolution.done:
            genomes = np.tile(evolution.finalists()[0], (len(genomes), 1))
        self.batch = evolution.protocols(genomes)
        name = f"{'final' if evolution.done else 'round'}{evolution.generation + 1:03d}"
        self.sheet = writer.folder / name / "results.csv"
        # The mark tells these protocols from another experiment's. Rounding hides the CPU's bits.
        mark = zlib.crc32(repr(self.batch.values.round(4).tolist()).encode()) % 16**4
        self.labels = [f"{name}-{mark:04x}-p{row + 1:02d}" for row in range(len(genomes))]

    def hand_out(self) -> Path:
        space, names = self.plan.space, self.plan.model.observables
        for row, label in enumerate(self.labels):
            text = format_protocol(self.batch.protocol(row, space.controls), space.columns)
            write_atomically(self.sheet.with_name(f"{label}.csv"), text)
        if not self.sheet.exists():
            rows = [label + "," * len(names) for label in self.labels]
            write_atomically(self.sheet, "\n".join([",".join(["protocol", *names]), *rows, ""]))
        return self.sheet

    def read(self, sheet: Path) -> State:
        """Each observable for each protocol; NaN where a measurement failed."""
        names = self.plan.model.observables
        columns = ["protocol", *(name.lower() for name in names)]
        table = read_table(sheet, columns)
        if missing := set(columns) - set(table.header or ()):
            fix = f"keep the header {','.join(columns)}"
            raise InputError(f"{sheet}: the column {min(missing)} is missing; {fix}")
        found: dict[str, list[float]] = {}
        for line, cells in table.rows:
            named = dict(zip(table.header or (), cells, strict=False))
            label = named.get("protocol", "").lower().removesuffix(".csv")
            if label not in self.labels:
                problem = f"{label[:40]!r} is not of this round, so the sheet is stale or told"
                raise table.refusal(line, f"{problem}; run `ga-mpi ask` and fill in {self.sheet}")
            if label in found:
                raise table.refusal(line, f"{label} is there twice; give one row with the mean")
            entries = [(name, named.get(name, "")) for name in columns[1:]]
            found[label] = [
                np.nan if cell.lower() in _FAILED else table.number(line, name, cell)
                for name, cell in entries
            ]
        if missing := set(self.labels) - set(found):
            fix = "put it back, and leave it empty if it failed"
            raise InputError(f"{sheet}: {min(missing)} has no row; {fix}")
        values = np.array([found[label] for label in self.labels])
        if np.isfinite(values).all(axis=1).sum() < 2:
            fix = "enter the results and save it as CSV"
            raise InputError(f"{sheet}: fewer than two rows are filled in; {fix}")
        return dict(zip(names, values.T, strict=True)) | {DURATION: self.batch.times[:, -1]}

    def learn_from(self, measured: State) -> None:
        evolution = self.evolution
        self.writer.add(evolution.tell(self.brood, self.batch, Scores(measured)), evolution.state)
        finalists = evolution.protocols(evolution.finalists())
        self.writer.write_protocol(finalists.protocol(0, self.plan.space.controls))

    def conclude(self, measured: State) -> None:
        objective, protocol = self.plan.objective, self.batch.protocol(0, self.plan.space.controls)
        complete = np.isfinite(list(measured.values())).all(axis=0)
        measured = {name: values[complete] for name, values in measured.items()}
        means = {name: values.mean(keepdims=True) for name, values in measured.items()}
        report = {
            "observables": {name: _mean_of(measured[name]) for name in self.plan.model.observables},
            "feasible": objective.grade(means).of(0).violation == 0,
            "objective": _mean_of(objective.value(measured)),
            "duration": protocol.duration,
            "trajectories": int(complete.sum()),
            "stages": [],
        }
        self.writer.write_result(protocol, report | self.evolution.extent)


@contextmanager
def _current_round(folder: str | Path) -> Iterator[_Round | None]:
    run = open_run(folder)
    plan = load_plan(run.config)
    if plan.mode.simulated:
        raise InputError(f"{plan.origin.label}: model.kind: is not external; use `ga-mpi run`")
    with one_thread(), claim(plan, run.path) as (writer, state):
        evolution = Evolution(plan.search, state)
        yield None if evolution.done and run.result else _Round(plan, evolution, writer)


def ask(folder: str | Path) -> Path | None:
    """Write the next protocols, and return the sheet for their results; None when finished.

    Each row of the sheet names a protocol file beside it. A sheet that exists is left alone.
    """
    with _current_round(folder) as current:
        return current.hand_out() if current else None


def tell(folder: str | Path, sheet: str | Path | None = None) -> Run:
    """Take the results of the protocols last asked for, from their own sheet or from `sheet`."""
    with _current_round(folder) as current:
        if current is None:
            fix = "to go on, raise search.generations in its config.yaml"
            raise InputError(f"{folder}: has finished; {fix}")
        if not current.sheet.parent.exists():
            fix = "run `ga-mpi ask` for the next"
            raise InputError(f"{folder}: every sheet so far is already told; {fix}")
        measured = current.read(Path(sheet or current.sheet))
        if current.evolution.done:
            current.conclude(measured)
        else:
            current.learn_from(measured)
    return Run(Path(folder))

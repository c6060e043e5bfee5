"""An experiment in the loop: each generation goes out as files and comes back as a sheet.

The last round repeats the learned protocol, so that the result has an honest error.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ga_mpi._config import DURATION, Plan, load_plan
from ga_mpi._ground import InputError, one_thread, write_atomically
from ga_mpi._protocol import format_protocol
from ga_mpi._scoring import Scores, estimate
from ga_mpi._search import Evolution
from ga_mpi._store import Run, Writer, claim, open_run
from ga_mpi._workflows.sheets import empty_sheet, read_sheet
from sims import State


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
            write_atomically(self.sheet, empty_sheet(self.labels, names))
        return self.sheet

    def read(self, sheet: Path) -> State:
        measured = read_sheet(sheet, self.labels, self.plan.model.observables)
        return measured | {DURATION: self.batch.times[:, -1]}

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

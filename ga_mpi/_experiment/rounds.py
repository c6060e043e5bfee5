"""An experiment in the loop: each generation goes out as files and comes back as a sheet.

The last round repeats the learned protocol, so that the result has an honest error.
"""

import itertools
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ga_mpi._config import DURATION, VARIANCE, Plan, load_plan
from ga_mpi._experiment.sheets import empty_sheet, read_sheet
from ga_mpi._ground import InputError, Means, Record, one_thread, warn, write_atomically
from ga_mpi._protocol import Protocol, format_protocol
from ga_mpi._scoring import Score, Scores
from ga_mpi._search import Search, Surrogate, search_of
from ga_mpi._store import Run, Writer, as_begun, claim, open_run, read_file, state_files

_WILD, _FEWEST_TO_TELL = 20, 5  # median deviations; and repeats among which one can stand out


def _checksum(content: object) -> str:
    return f"{zlib.crc32(repr(content).encode()) % 16**4:04x}"


def _keep_aside(path: Path, keep: Callable[[Path, Path], object]) -> None:
    names = (path.with_name(f"{path.name}.replaced{number}") for number in itertools.count(1))
    keep(path, next(name for name in names if not name.exists()))


class _Round:
    def __init__(self, plan: Plan, search: Search, writer: Writer) -> None:
        self.plan, self.search, self.writer = plan, search, writer
        self._generation = search.next_generation()
        request = next(self._generation)
        assert isinstance(request, Score)
        self.batch = request.batch
        if search.done:
            self.batch = search.best()[np.zeros(len(self.batch), int)]
        name = f"{'final' if search.done else 'round'}{search.generation + 1:03d}"
        self.sheet = writer.folder / name / "results.csv"
        mark = self._mark()
        variances = sorted(name for name in plan.objective.all_names if name.startswith(VARIANCE))
        self.columns = (*plan.model.observables, *variances)
        self.labels = [f"{name}-{mark}-p{row + 1:02d}" for row in range(len(self.batch))]

    def _mark(self) -> str:
        """Tells these protocols from another experiment's. Rounding hides the CPU's bits."""
        space, values = self.plan.space, self.batch.values
        of_format_1 = _checksum(values.round(4).tolist())
        if any(self.sheet.parent.glob(f"*-{of_format_1}-p*")):
            return of_format_1
        by_name = np.argsort(space.controls)
        shares = (values - space.setting.lower) / np.where(space.ranges, space.ranges, 1)
        parts = [shares[..., by_name].round(4).tolist(), space.ranges[by_name].tolist()]
        if isinstance(self.search, Surrogate):  # its first round is the same for every seed
            parts.append(self.plan.seed)
        return _checksum(parts)

    def hand_out(self) -> Path:
        space = self.plan.space
        if not self.search.generation:
            self.writer.keep_start(self.search.state)
        for row, label in enumerate(self.labels):
            text = format_protocol(self.batch.protocol(row, space.controls), space.columns)
            write_atomically(self.sheet.with_name(f"{label}.csv"), text)
        if not self.sheet.exists():
            write_atomically(self.sheet, empty_sheet(self.labels, self.columns))
        return self.sheet

    def read(self, sheet: Path) -> Scores:
        measured, errors = read_sheet(sheet, self.labels, self.columns)
        if errors and not isinstance(self.search, Surrogate):
            warn(f"{sheet}: its errors are not used, since this search only ranks the results")
        errors = {name: errors.get(name, np.full(len(self.batch), np.nan)) for name in measured}
        return Scores(measured | {DURATION: self.batch.times[:, -1]}, errors=errors)

    def learn_from(self, scores: Scores) -> None:
        known = self.search.doubts()
        try:
            self._generation.send(scores)
        except StopIteration as end:
            self.writer.best = self._best
            self.writer.add(end.value, self.search.state)
        self.writer.write_protocol(self._best())
        for value in self.search.doubts():
            if value not in known:
                fix = "if the last sheet has a slip, mend it and use `tell --again`"
                warn(f"{self.writer.folder}: {value}; {fix}")

    def _best(self) -> Protocol:
        return self.search.best().protocol(0, self.plan.space.controls)

    def _wild_repeats(self, measured: Means) -> Iterator[str]:
        """The last round's count all the same, since nothing but each other contradicts them."""
        for name in self.columns:
            deviations = np.abs(measured[name] - np.nanmedian(measured[name]))
            usual = np.nanmedian(deviations)
            can_tell = usual > 0 and len(deviations) >= _FEWEST_TO_TELL
            for row in np.flatnonzero(can_tell & (deviations > _WILD * usual)):
                problem = f"{name} = {measured[name][row]:g} is far from the other repeats"
                yield f"{self.labels[row]}: {problem}; if it is a slip, use `tell --again`"

    def conclude(self, told: Scores) -> None:
        complete = np.isfinite(list(told.means.values())).all(axis=0)
        measured = {name: each[complete] for name, each in told.means.items()}
        if (count := int(complete.sum())) < 2:
            fix = "measure it again, or raise search.generations in config.yaml to search on"
            raise InputError(f"{self.sheet}: the result needs two repeats that did not fail; {fix}")
        warnings = [*self.search.doubts(), *self._wild_repeats(told.means)]

        def means(left_out: list[int]) -> Means:
            found = {
                name: np.delete(each, left_out).mean(keepdims=True)
                for name, each in measured.items()
            }
            return found | {DURATION: self.batch.times[:1, -1]}

        scores = Scores(means([]), rests=tuple(means([row]) for row in range(count)))
        errors = {name: each.std(ddof=1) / np.sqrt(count) for name, each in measured.items()}
        report = scores.report(self.plan.objective, errors)
        report |= {"trajectories": count, "stages": [], "starts": [], "warnings": warnings}
        protocol = self.batch.protocol(0, self.plan.space.controls)
        self.writer.write_protocol(protocol, report | self.search.extent)


def _search(plan: Plan, folder: Path, state: Record) -> Search:
    """A network's outputs go by the controls' names, except in a run begun in format 1."""
    if "generation" not in state and not (folder / "round001").exists():
        state = state | {"outputs": np.argsort(np.argsort(plan.space.controls))}
    return search_of(plan.search, state)


@contextmanager
def _current_round(run: Run) -> Iterator[_Round]:
    plan = as_begun(load_plan(run.path / "config.yaml"), run.path)
    if plan.mode.simulated:
        raise InputError(f"{plan.origin.label}: model.kind: is not external; use `ga-mpi run`")
    with one_thread(), claim(plan, run.path) as (writer, state):
        yield _Round(plan, _search(plan, run.path, state), writer)


def _tell_again(current: _Round, run: Run, sheet: str | Path | None) -> None:
    """What the mistaken round led to is kept under other names."""
    if current.search.done and run.result:
        measured = current.read(Path(sheet or current.sheet))
        _keep_aside(run.path / "result.json", shutil.copy)
        return current.conclude(measured)
    if not run.generations:
        raise InputError(f"{run.path}: no round has been told yet; leave --again out")
    *earlier, newest = state_files(run.path)
    base = {"base": current.search.state["base"]}
    state = read_file(earlier[-1], "state")[0] if earlier else base
    last = _Round(current.plan, _search(current.plan, run.path, state), current.writer)
    measured = last.read(Path(sheet or last.sheet))
    _keep_aside(newest, shutil.copy)
    if current.sheet.parent.exists():
        _keep_aside(current.sheet.parent, Path.rename)
    return last.learn_from(measured)


def ask(folder: str | Path) -> Path | None:
    """Write the next protocols, and return the sheet for their results; None when finished.

    Each row of the sheet names a protocol file beside it. A sheet that exists is left alone.
    """
    run = open_run(folder)
    with _current_round(run) as current:
        return None if current.search.done and run.result else current.hand_out()


def tell(folder: str | Path, sheet: str | Path | None = None, *, again: bool = False) -> Run:
    """Take the results of the protocols last asked for, from their own sheet or from `sheet`.

    With `again`, they replace those of the round that was told last.
    """
    run = open_run(folder)
    with _current_round(run) as current:
        if again:
            _tell_again(current, run, sheet)
        elif current.search.done and run.result:
            fix = "to go on, raise search.generations in its config.yaml"
            raise InputError(f"{folder}: has finished; {fix}")
        elif not current.sheet.parent.exists():
            fix = "run `ga-mpi ask` for the next, or correct the last with `tell --again`"
            raise InputError(f"{folder}: every sheet so far is already told; {fix}")
        elif current.search.done:
            current.conclude(current.read(Path(sheet or current.sheet)))
        else:
            current.learn_from(current.read(Path(sheet or current.sheet)))
    return run

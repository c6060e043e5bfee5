"""One overdamped coordinate, flips, or both, without noise: the master equation is solved."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PrivateAttr

from sims._abilities import Differentiable, Gradient, Gridded
from sims._equations.base import FromEquations
from sims._equations.inspect.start import Start, start_of
from sims._equations.inspect.survey import EACH, SETTINGS
from sims._equations.inspect.time_step import steps_for_drives
from sims._equations.language.spec import DURATION, TIME, Equations, Spec
from sims._equations.master.cycles import periodic_state
from sims._equations.master.extent import Extent, extent_of_line, extent_of_ring, hidden_feature
from sims._equations.master.grid import Grid
from sims._equations.master.path_sums import Running, size_of
from sims._equations.master.pieces import Path, pieces_of
from sims._equations.master.solution import Solution
from sims._equations.master.walk import Walk
from sims._expressions import Tree, evaluate, names_in, number
from sims._kernels.markov import Chain, forward, steady_state
from sims._model import VARIANCE, Setting, State, UnsolvableError

MOST_STATES = 4096
_MOST_ENTRIES = 3e7  # of steps × states × moves in one solve, which sets its memory
_STEPS_ON_A_GRID, _STEPS_OF_FLIPS = 300, 100  # in the longest protocol
_FEWEST_STEPS = 4  # in a slice; see markov.py. Twice as fine a grid has two more
_MOST_DETAIL = 8  # by which a narrow feature may multiply the cells
_UNLIKELY = 18  # the energy at which a grid ends, in units of the temperature
_NUDGE = 1e-6  # of a control's range, or of the duration
_AT_EDGE = 1e-6  # a steady state with more in the grid's last cells does not fit it


def has_master_equation(equations: Equations) -> bool:
    overdamped = all("mass" not in entry for entry in equations.coordinates.values())
    flips = all("flip_rate" in entry for entry in equations.processes.values())
    return len(equations.coordinates) <= 1 and overdamped and flips and not equations.space


class MasterEquation(FromEquations, Spec, Gridded, Differentiable):
    """A state only lists the slices so far. They are solved together when it is observed."""

    batch: ClassVar = 8
    has_grid: ClassVar = True
    takes_steps: ClassVar = False
    exact_to: ClassVar = 1e-3  # the error is of second order, so the finer grid is off by a third

    method: Literal["langevin", "exact"] = "exact"

    _grid: Grid
    _step: float
    _fewest_steps: int
    _detail: int = 1
    _unresolved: str | None = None
    _sizes: dict[str, float] = PrivateAttr(default_factory=dict)
    _steady: dict[bytes, np.ndarray]  # by the controls
    _walked: list[tuple[bytes, Walk]]  # each protocol of the latest state, with its slices

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """dt is for the trajectories that confirm a result, which otherwise choose their own."""
        content = super().model_dump(**options)
        return {k: v for k, v in content.items() if k != "dt" or k in self.model_fields_set}

    def _start_in(self, setting: Setting, starts: dict[str, Tree]) -> Start:
        """Only a guess, for the survey."""
        if starts:
            raise UnsolvableError("exact needs a steady start, and takes no `start`")
        equations, system = self.form.equations, self.form.system
        return start_of(equations, system, self.values(setting.initial), {}, 0, setting.periodic)

    def _require_continuity(self) -> None:
        """Hops feel a step as they do any other rise."""

    def prepare(self, setting: Setting) -> str | None:
        equations = self.form.equations
        if 2 ** len(equations.processes) * (128 if equations.coordinates else 1) > MOST_STATES:
            raise UnsolvableError(f"exact takes {MOST_STATES} states at most, so fewer flips")
        warning = super().prepare(setting)
        self.resolution = self.resolution or 1
        self._resolve_narrow_features()
        if self._grid.size > MOST_STATES * self.resolution or not self.can_refine(1):
            size = f"{self._grid.size} states and {setting.span / self._step:.0f} steps"
            raise UnsolvableError(f"exact would need {size} for these bounds, which is too many")
        shares = np.random.default_rng(0).random((3, len(self.controls)))
        trial = self._solve(
            np.array([0.5, 0.5, 0]) * setting.span,
            setting.lower + shares * (setting.upper - setting.lower),
            setting.span,
        )
        names = [*self.observables, *(VARIANCE + name for name in setting.variances)]
        if not np.isfinite([trial.mean(name) for name in names]).all():
            raise UnsolvableError("exact needs equations and observables that are finite")
        for name in self.observables:
            self._sizes = self._sizes | {name: size_of(trial.sums.observable(name), trial.course)}
        return warning

    def _resolve_narrow_features(self) -> None:
        """All grids may step over one, so that comparing them would show nothing."""
        self._detail, self._unresolved = 1, None
        self._lay_out(1)
        grid, detail = self._grid, 1
        while (place := hidden_feature(grid, self._settings, 2 * detail)) is not None:
            detail *= 2
            if detail > _MOST_DETAIL or detail * grid.size > MOST_STATES:
                problem = f"the grid steps over a narrow feature near {grid.x} = {place:.4g}"
                self._unresolved = f"{problem}; make it wider, or use model.method: langevin"
                return
        if detail > 1:
            self._detail = detail
            self._lay_out(1)

    def doubts(self, setting: Setting) -> list[str]:
        return [*super().doubts(setting), *filter(None, [self._unresolved])]

    def size_of(self, name: str) -> float:
        return self._sizes.get(name, 0)

    @property
    def _settings(self) -> dict[str, Any]:
        """The constants, and controls and times all over their bounds."""
        names = *self.controls, TIME
        return self._constants | {k: self._visited[k][: SETTINGS * EACH : EACH] for k in names}

    def _extent(self, fineness: float) -> Extent:
        """A finer grid is also wider, so that comparing the two tries the range too."""
        equations, setting, at = self.form.equations, self._setting, self._settings
        for x in equations.coordinates:
            if x in equations.rings:
                return extent_of_ring(equations, at, evaluate(equations.rings[x], self.parameters))
            any_time = setting.periodic or setting.goal & set(self.distances)
            unlikely = _UNLIKELY + 3 * np.log2(fineness)
            time = np.inf if any_time else setting.span
            return extent_of_line(equations, at, self._visited[x], unlikely, time)
        return Extent(0, 1, 0)

    def _lay_out(self, fineness: float) -> None:
        equations, system, span = self.form.equations, self.form.system, self._setting.span
        low, high, cells = self._extent(fineness)
        scale = fineness * (self.resolution or 1)
        self._grid = Grid(equations, low, high, max(round(scale * self._detail * cells), 1))
        steps = [span / (_STEPS_ON_A_GRID if cells else _STEPS_OF_FLIPS)]
        self._step = min(steps + steps_for_drives(equations, system, self._visited, span)) / scale
        self._fewest_steps = max(_FEWEST_STEPS + 2 * round(np.log2(scale)), 2)
        self._steady, self._walked = {}, []

    def can_refine(self, factor: float) -> bool:
        entries = self._setting.span / self._step * self._grid.targets.size
        return bool(entries * factor ** (2 if self._grid.x else 1) <= _MOST_ENTRIES)

    def refined(self, factor: float) -> Self:
        copy = self.model_copy()
        copy._lay_out(factor)  # noqa: SLF001
        return copy

    def explanation(self) -> list[str]:
        grid = self._grid
        lines = super().explanation()[:-1]
        lines.append(f"The master equation has {grid.size} states and steps of {self._step:.2g}.")
        if grid.x:
            ends = grid.centres.min() - grid.width / 2, grid.centres.max() + grid.width / 2
            lines.append(
                f"{grid.x} has {grid.shape[0]} cells, from {ends[0]:.3g} to {ends[1]:.3g}."
            )
        return lines

    def _steady_state(self, controls: np.ndarray, time: float = 0) -> np.ndarray:
        time *= TIME in names_in(*self.form.equations.trees)
        if (key := np.append(controls, time).tobytes()) not in self._steady:
            rates = self._grid.moves(self.values(controls) | {TIME: time}).rates[0]
            self._steady = dict([*self._steady.items()][:2])
            self._steady[key] = steady_state(self._grid.targets, rates)
        return self._steady[key]

    def _first(self, lengths: np.ndarray, controls: np.ndarray, span: float) -> np.ndarray:
        """The distribution in which this protocol begins."""
        if not self._setting.periodic:
            return self._steady_state(self._setting.initial)
        return periodic_state(self._path(lengths, controls, span, controls[-1]))

    def settling_time(self) -> float:
        """Until a uniform start is within 10⁻³ of the steady state."""
        grid, initial = self._grid, self._setting.initial
        lengths = self._step * 2.0 ** np.arange(24)
        rates = np.repeat(grid.moves(self.values(initial)).rates, len(lengths), axis=0)
        chain = Chain(grid.targets, rates, lengths, np.full(len(lengths), 4), grid.reach)
        course = forward(chain, np.full(grid.size, 1 / grid.size))
        far = np.abs(course.edges - self._steady_state(initial)).sum(axis=1) > 1e-3
        return float(f"{2 * lengths[: max(far.sum(), 1)].sum():.2g}")

    def _path(
        self, lengths: np.ndarray, controls: np.ndarray, span: float, last: np.ndarray
    ) -> Path:
        """For controls (slices, controls). `span` is the whole protocol's, with its hold, and
        `last` are a cycle's last controls."""
        equations, setting = self.form.equations, self._setting
        at: dict[str, Any] = self._constants | {DURATION: span - setting.hold}
        is_driven = TIME in names_in(*equations.trees, *equations.integrands.values())
        step = self._step * min(span / setting.span, 1) ** 0.5  # a short protocol has fast changes
        pieces = pieces_of(self._grid, at, lengths, step, self._fewest_steps, is_driven)
        before = last if setting.periodic else setting.initial
        at |= zip(self.controls, np.vstack([controls, before])[pieces.slices].T, strict=True)
        at[TIME] = pieces.times
        at[TIME][0] = span if setting.periodic else 0
        return Path(self._grid, at, pieces.lengths, pieces.steps, pieces.slices, pieces.moments)

    def _solve(self, lengths: np.ndarray, controls: np.ndarray, span: float) -> Solution:
        path = self._path(lengths, controls, span, controls[-1])
        return Solution(path, self._first(lengths, controls, span), self._setting.periodic)

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        first = {"#lengths": np.zeros((1, 1)), "#path": controls[None, None]}
        return first | {"#span": np.array([self._setting.span])}

    def memory(self, setting: Setting) -> float:
        return 0

    def begin(self, state: State, span: float) -> None:
        state["#span"] = np.full_like(state["#span"], span)
        self.reset_totals(state)

    def reset_totals(self, state: State) -> None:
        state["#lengths"] = np.zeros_like(state["#lengths"][:, :, :1])
        state["#path"] = state["#path"][:, :, -1:]

    def close_cycle(self, state: State, durations: np.ndarray, controls: np.ndarray) -> None:
        path = controls.transpose(2, 3, 0, 1)
        state |= {"#cycle": path, "#period": np.broadcast_to(durations, path.shape[:3])}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        path = controls.transpose(2, 3, 0, 1)
        state["#path"] = np.concatenate([state["#path"], path], axis=2)
        lengths = np.broadcast_to(durations, path.shape[:3])
        state["#lengths"] = np.concatenate([state["#lengths"], lengths], axis=2)

    def _walk(self, state: State, k: int) -> tuple[tuple[bytes, Walk], Walk]:
        """Protocol k up to its last slice that takes time, and to its end. A state is looked at
        several times, and a replay's grows, so it goes on from the last walk if it can."""
        lengths, controls, span = (
            state["#lengths"][k, 0],
            state["#path"][k, 0],
            state["#span"][k, 0],
        )
        whole = (
            (state["#period"][k, 0], state["#cycle"][k, 0])
            if "#cycle" in state
            else (lengths, controls)
        )
        path = self._path(lengths, controls, span, whole[1][-1])
        cycle = np.column_stack(whole).tobytes() if self._setting.periodic else b""
        slices = span.tobytes() + cycle + np.column_stack([lengths, controls]).tobytes()
        if k < len(self._walked) and slices.startswith(self._walked[k][0]):
            walk = self._walked[k][1]
        else:
            names = [*self.observables, *(VARIANCE + name for name in self._setting.variances)]
            walk = Walk(0, self._first(*whole, span), dict.fromkeys(names, Running()))
        walk = walk.on_to(path, np.flatnonzero(path.lengths).max(initial=-1) + 1)
        return (slices, walk), walk.on_to(path, len(path.lengths))

    def _ends(self, state: State) -> list[Walk]:
        walks = [self._walk(state, k) for k in range(len(state["#span"]))]
        self._walked = [so_far for so_far, _ in walks]
        return [end for _, end in walks]

    def observe(self, state: State) -> State:
        ends = self._ends(state)
        return {name: np.array([[end.sums[name].mean] for end in ends]) for name in ends[0].sums}

    def snapshot(self, state: State) -> State:
        if not self._grid.x:
            return {}
        order = np.argsort(self._grid.centres)
        cells = self._grid.shape[0]
        last = np.array([end.p for end in self._ends(state)])
        density = last.reshape(len(last), 1, cells, -1).sum(axis=-1)[..., order] / self._grid.width
        return {"density": density, "cells": self._grid.centres[order] + 0 * density}

    def _distances(
        self, p: np.ndarray, final: np.ndarray, time: float
    ) -> dict[str, tuple[float, Any]]:
        """Each with its derivatives for the last distribution."""
        grid = self._grid
        p = np.maximum(p, 1e-300)
        steady = np.maximum(self._steady_state(final, time), 1e-300)
        by_cell = steady.reshape(grid.shape[0], -1).sum(axis=1)
        if grid.x and not grid.is_ring and self._is_cut_off(by_cell):
            steady = steady * np.nan
        surprise = np.log(p / steady)
        found = {
            "relative_entropy": (p @ surprise, surprise),
            "total_variation": (np.abs(p - steady).sum() / 2, np.sign(p - steady) / 2),
        }
        return {name: found[name] for name in self.distances}

    @staticmethod
    def _is_cut_off(p: np.ndarray) -> bool:
        """At a wall the density falls steeply, and elsewhere it must have died away."""
        return any(p[end] > max(_AT_EDGE, 0.9 * p[inner]) for end, inner in ((0, 1), (-1, -2)))

    def tally(self, state: State) -> np.ndarray:
        last = [end.p for end in self._ends(state)]
        ends = zip(last, state["#path"][:, 0, -1], state["#lengths"][:, 0].sum(axis=1), strict=True)
        return np.array([[each[0] for each in self._distances(*end).values()] for end in ends])

    def _distances_of(self, solution: Solution, final: np.ndarray) -> dict[str, tuple[float, Any]]:
        return self._distances(solution.course.edges[-1], final, solution.path.at[TIME][-1])

    def compare(self, mean_tally: np.ndarray, final: np.ndarray) -> State:
        return dict(zip(self.distances, mean_tally.T, strict=True))

    @property
    def _reads_the_clock(self) -> bool:
        equations = self.form.equations
        later = any(time != number(0) for _, time in equations.snapshots.values())
        return later or bool(names_in(*equations.trees, *equations.observed) & {TIME, DURATION})

    def _goal(self, solution: Solution, final: np.ndarray) -> dict[str, float]:
        goal = self._setting.goal
        names = sorted(goal & set(self.observables))
        names += [VARIANCE + name for name in sorted(goal & self._setting.variances)]
        means = {name: solution.mean(name) for name in names}
        if goal & set(self.distances):
            means |= {name: each[0] for name, each in self._distances_of(solution, final).items()}
        return {name: mean for name, mean in means.items() if name in names or name in goal}

    def can_differentiate(self, setting: Setting) -> bool:
        return True

    def gradient(
        self, setting: Setting, lengths: np.ndarray, controls: np.ndarray
    ) -> tuple[dict[str, float], dict[str, Gradient]]:
        """Where the equations read the clock, only all slices together can change their length."""
        solution = self._solve(lengths, controls, lengths.sum())
        final = controls[-1]
        means = self._goal(solution, final)
        slices = solution.path.slices
        sizes = _NUDGE * (setting.upper - setting.lower)
        nudges = {
            name: np.where(solution.path.at[name] + size > upper, -size, size)
            for name, size, upper in zip(self.controls, sizes, setting.upper, strict=True)
        }
        distances = [name for name in means if name in self.distances]
        of_end = {name: self._distances_of(solution, final)[name][1] for name in distances}
        names = [name for name in means if name not in distances]
        gradients = {}
        for name, by_piece in solution.gradients(names, of_end, nudges).items():
            found = Gradient(np.zeros_like(controls), np.zeros_like(lengths))
            counted = (slices >= 0) | setting.periodic
            for whole, parts in zip(found, by_piece, strict=True):
                np.add.at(whole, slices[counted], parts[counted])
            gradients[name] = found
        for k in np.flatnonzero(np.isnan(setting.final) & (sizes > 0)) if distances else ():
            nudge = nudges[self.controls[k]][-1]
            moved = self._distances_of(solution, final + nudge * (np.arange(len(final)) == k))
            for name in distances:  # a free final control moves the target too
                gradients[name].controls[-1, k] += (moved[name][0] - means[name]) / nudge
        if self._reads_the_clock:
            for name, by_duration in self._by_duration(lengths, controls, means).items():
                gradients[name].lengths[:] = by_duration
        return means, gradients

    def _by_duration(
        self, lengths: np.ndarray, controls: np.ndarray, means: dict[str, float]
    ) -> dict[str, float]:
        if not self._setting.shortest:
            return dict.fromkeys(means, 0)
        slices = len(lengths) - (2 if self._setting.hold else 1)
        shorter = lengths * (1 - _NUDGE * (np.arange(len(lengths)) < slices))
        found = self._goal(self._solve(shorter, controls, shorter.sum()), controls[-1])
        return {name: (means[name] - found[name]) / (lengths - shorter).sum() for name in means}

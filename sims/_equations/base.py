"""What the models from equations share: their checks, their clock, and their totals."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sims._abilities import Checkable, Explained, Timed
from sims._equations.inspect import checks
from sims._equations.inspect.start import Start, start_of
from sims._equations.inspect.survey import EACH, first_states, settings_within, survey
from sims._equations.language.patterns import stand_ins
from sims._equations.language.spec import (
    ALL_PROCESS_WORK,
    DURATION,
    FORCES_WORK,
    HEAT_FLOW,
    PROCESS_WORK,
    TIME,
    TIME_WORK,
    Equations,
    Parametrised,
    driven,
    first_law,
)
from sims._equations.language.tables import Table
from sims._equations.symbolic.system import System
from sims._expressions import Nodes, Tree, degree, evaluate, names_in, number
from sims._model import Setting, State

RUNNING = "#running"  # 1 once the protocol has begun, and 0 while the start settles
_SAME_TIME = 1e-9  # of the duration


@dataclass(frozen=True)
class Form:
    """What a class of models is made from. Its instances differ in their numbers."""

    equations: Equations
    system: System
    starts: dict[str, Tree]
    axes: tuple[str, ...]
    looked_up: list[tuple[Table, Tree]]  # each use of a table, with its argument
    doubt: str | None = None  # on how the config was read


def shared(array: np.ndarray) -> float:
    """The value of something that all protocols and trajectories of a state have in common."""
    return float(array.flat[0])


class FromEquations(Parametrised, Explained, Timed, Checkable):
    form: ClassVar[Form]
    resets_totals: ClassVar = True
    names_duration: ClassVar = True

    _setting: Setting
    _constants: dict[str, float]
    _start: Start
    _visited: State

    def values(self, controls: Any) -> dict[str, Any]:
        """The values of the constants and the controls, which are the first axis, at t = 0."""
        equations = self.form.equations
        if len(controls) == len(equations.controls):  # a pattern's are then its stand-ins
            return self._constants | dict(zip(equations.controls, controls, strict=True))
        first = len(equations.controls) - 2 * len(equations.patterns)
        at: dict[str, Any] = dict(zip(equations.controls[:first], controls, strict=False))
        for pattern in equations.patterns:
            last = first + math.prod(pattern.shape)
            at |= zip(stand_ins(pattern), (Nodes(controls[first:last]), 0.0), strict=True)
            first = last
        return self._constants | at

    def _for_survey(self, setting: Setting) -> Setting:
        """With a pattern's first two nodes as its stand-ins."""
        equations = self.form.equations
        kept = {*equations.controls, *(name for p in equations.patterns for name in p.nodes[:2])}
        columns = [k for k, name in enumerate(self.controls) if name in kept]
        arrays = {
            key: getattr(setting, key)[columns] for key in ("initial", "final", "lower", "upper")
        }
        early = tuple(columns.index(k) for k in setting.settles_under if k in columns)
        return replace(setting, **arrays, settles_under=early)

    def _start_in(self, setting: Setting, starts: dict[str, Tree]) -> Start:
        equations = self.form.equations
        system = self.form.system
        values = self.values(setting.initial)
        start = start_of(equations, system, values, starts, self.settle_for, setting.periodic)
        is_given = starts.keys() >= {*equations.coordinates, *equations.processes}
        if not setting.settles_under or start.settle or (is_given and not self.settle_for):
            return start
        if not self.settle_for:  # an exact start is that of one value
            problem = "is needed, since the start settles under a learned constant"
            raise ValueError(f"model.settle: {problem}; give a time, or the constant an initial")
        return Start(
            start.draw, self.settle_for, f"from a guess, and settle for {self.settle_for:g}"
        )

    def prepare(self, setting: Setting) -> str | None:
        equations, system = self.form.equations, self.form.system
        self._setting = setting
        self._constants = self.parameter_values() | {TIME: 0.0, DURATION: setting.duration}
        checks.require_signs(equations, self.values(settings_within(setting)))
        early = {equations.controls[k] for k in setting.settles_under}
        if named := sorted(early & names_in(*self.form.starts.values())):
            fix = "give it an initial value, or take it out of the start"
            raise ValueError(
                f"protocol.controls.{named[0]}: a start cannot use a learned constant; {fix}"
            )
        self._start = self._start_in(setting, self.form.starts)
        self.settle_for = self._start.settle or self.settle_for
        first = self._first_states(setting)
        for x, period in (equations.rings | equations.box).items():
            checks.require_periodic(equations, first, x, evaluate(period, self._constants))
        checks.require_signs(equations, first)
        checks.require_finite_start(equations, system, first)
        self._visited = survey(system, first, setting.duration)
        checks.require_signs(equations, self._visited)
        for table, argument in self.form.looked_up:
            table.require_within(argument, self._visited)
        self._require_continuity()
        for flip in system.flip_rate:
            does_work = not checks.keeps_detailed_balance(equations, flip, self._visited)
            self._constants[driven(flip)] = float(does_work)
            self._visited[driven(flip)] = np.full_like(self._visited[flip], does_work)
        self._require_times_to_fit(setting)
        return self.form.doubt or self._unused_name()

    def _first_states(self, setting: Setting) -> State:
        return first_states(self.form.equations, self._constants, self._start.draw, setting)

    def _require_continuity(self) -> None:
        checks.require_continuity(self.form.equations, self._visited)

    def _require_times_to_fit(self, setting: Setting) -> None:
        for duration in {setting.duration, setting.shortest or setting.duration}:
            for _, time in self.form.equations.snapshots.values():
                when = evaluate(time, self._constants | {DURATION: duration})
                if not 0 <= when <= (duration + setting.hold) * (1 + _SAME_TIME):
                    problem = f"at(...) asks for t = {when:g}, outside a protocol of {duration:g}"
                    raise ValueError(f"model.observables: {problem}; use a share of duration")
        if not setting.shortest or setting.periodic:
            return
        at = {name: values[:EACH] for name, values in self._visited.items()}
        for key, tree in (self.form.equations.by_key() | self.form.starts).items():
            if DURATION in names_in(tree) and (
                key in self.form.starts
                or np.any(evaluate(tree, at) != evaluate(tree, at | {DURATION: setting.shortest}))
            ):
                problem = "makes the start depend on a duration that is sought"
                raise ValueError(f"model: {key} {problem}; multiply that part by (t > 0)")

    def _unused_name(self) -> str | None:
        equations = self.form.equations
        trees = [*equations.trees, *equations.box.values(), *self.form.starts.values()]
        trees += [*equations.observed, *equations.measurements.values()]
        used = names_in(*trees, *equations.trees_of(equations.gathered_in(*trees)))
        if unused := sorted({*equations.parameters} - used - self._setting.goal):
            return f"model.parameters.{unused[0]}: no equation uses it; check its spelling"
        return None

    def explanation(self) -> list[str]:
        equations = self.form.equations
        lines = [*self.form.system.text]
        for flip in sorted(self.form.system.flip_rate.keys() & names_in(equations.potential)):
            does = "do process_work" if self._constants[driven(flip)] else "exchange heat"
            lines.append(f"The flips of {flip} {does}.")
        return [*lines, f"Trajectories start {self._start.words}."]

    def doubts(self, setting: Setting) -> list[str]:
        equations = self.form.equations
        return [
            f"model.observables.{name}: is not proportional to heat_flow, so it is a function of "
            "the heat's mean rate and not of the heat; make it heat_flow times a weight"
            for name, tree in equations.observables.items()
            if any(degree(part, {HEAT_FLOW: 1}) > 1 for part in equations.written_out(tree))
        ]

    def counts_events(self, observable: str) -> bool:
        """Whether it has a comparison of anything random."""
        equations = self.form.equations
        certain = {*equations.controls, *equations.parameters, TIME, DURATION}
        parts = equations.written_out(equations.observables.get(observable, number(0)))
        return any(checks.jumps_with(part, names_in(part) - certain) for part in parts)

    def has_heavy_tails(self, observable: str) -> bool:
        """A divergence shows in the energies too."""
        return observable in self.form.equations.observables

    @property
    def settles_for(self) -> float:
        return 0

    def potential_at(self, position: np.ndarray, controls: np.ndarray) -> np.ndarray | None:
        in_plane = [*position, 0 * position[0]]  # space is cut through z = 0
        at = self.values(controls) | dict(zip(self.form.axes, in_plane, strict=False))
        if not names_in(self.form.system.potential) <= at.keys() - {TIME}:
            return None
        return np.asarray(evaluate(self.form.system.potential, at) + 0 * position[0])


class Stepped(FromEquations):
    """One that moves a state along, and keeps its running totals in it."""

    shares_path: ClassVar = True

    @abstractmethod
    def _mean(self, tree: Tree, state: State) -> np.ndarray:
        """(protocols, count): over a crowd's particles, or over an exact distribution."""

    @abstractmethod
    def _record(self, state: State, snapshot: str) -> None:
        """Set a snapshot to the present value of its expression."""

    @abstractmethod
    def _move(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Any:
        """`advance`, but for the clock and the snapshots."""

    def _energy(self, state: State) -> np.ndarray:
        return self._mean(self.form.system.energy, state)

    def _new_state(self, controls: np.ndarray, count: int) -> State:
        clock = {TIME: 0, DURATION: self._setting.duration, RUNNING: 0}
        state = {name: np.full(count, value, float) for name, value in clock.items()}
        return state | {"#controls": np.tile(controls, (count, 1))}

    def reset_totals(self, state: State) -> None:
        state |= {name: np.zeros_like(state[TIME]) for name in ("work", *self.form.system.rates)}
        state["#energy"] = self._energy(state)
        for snapshot in self.form.equations.snapshots:
            self._record(state, snapshot)

    def begin(self, state: State, span: float) -> None:
        """Where t falls back to 0 in a cycle, U may jump. That is work, as for a control."""
        clock = {TIME: 0, DURATION: span - self._setting.hold, RUNNING: 1}
        before = dict(state)
        state |= {name: np.full_like(state[TIME], value) for name, value in clock.items()}
        if names_in(self.form.system.potential) & clock.keys():
            state["work"] = state["work"] + (self._energy(state) - self._energy(before))
        for snapshot in self.form.equations.snapshots:
            self._record(state, snapshot)

    def _run(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._move(state, durations, controls, rng)
        self._tick(state, durations.sum())

    def _tick(self, state: State, time: float) -> None:
        state[TIME] = state[TIME] + state[RUNNING] * time

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        """A snapshot follows its expression until its time has come, which is before any jump."""
        snapshots = self.form.equations.snapshots if shared(state[RUNNING]) else {}
        at = self._constants | {DURATION: shared(state[DURATION])}
        slack = _SAME_TIME * at[DURATION]
        times = {name: float(evaluate(time, at)) for name, (_, time) in snapshots.items()}
        waiting = [name for name in times if times[name] > shared(state[TIME]) + slack]
        for name in sorted(waiting, key=times.__getitem__):
            ends = shared(state[TIME]) + np.cumsum(durations)
            if times[name] > ends[-1] + slack:
                break
            k = int(np.searchsorted(ends, times[name] - slack))
            rest = min(ends[k] - times[name], durations[k]) if ends[k] > times[name] + slack else 0
            self._run(state, np.append(durations[:k], durations[k] - rest), controls[: k + 1], rng)
            self._record(state, name)
            durations = np.append(rest, durations[k + 1 :])
            controls = controls[k:]
            waiting.remove(name)
        self._run(state, durations, controls, rng)
        for name in waiting:
            self._record(state, name)

    def _energy_totals(self, state: State) -> State:
        work = state["work"] + state[TIME_WORK]
        stored = self._energy(state) - state["#energy"]
        heat = first_law(work, state[FORCES_WORK], state[PROCESS_WORK], stored)
        return {"work": work, "heat": heat, ALL_PROCESS_WORK: state[PROCESS_WORK]}

    def observe(self, state: State) -> State:
        totals = self._energy_totals(state)
        found = totals | {"process_work": totals[ALL_PROCESS_WORK]}
        for name, tree in self.form.equations.observables.items():
            found[name] = self._mean(tree, state | totals)
        return {name: found[name] for name in self.observables}

"""The interface of every model, built in or a user's own.

`Model` is all that a search needs. What a model can do beyond it is told by its other base classes,
which are further down: ask with `isinstance`. Whether its gradients cover a goal depends on the
config, and `gives_gradients` tells that.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

MOST_STEPS = 10**8
VARIANCE = "variance_of_"  # the name of an observable's variance among the means begins so
State = dict[str, np.ndarray]  # of trajectories: a variable or an observable by its name
Table = tuple[np.ndarray, np.ndarray]  # the slices' edges, and a row of controls for each slice


@dataclass(frozen=True)
class Setting:
    """What a model may know before it simulates. Arrays follow the order of `Model.controls`."""

    initial: np.ndarray
    final: np.ndarray  # NaN where free
    lower: np.ndarray
    upper: np.ndarray
    duration: float
    goal: frozenset[str] = frozenset()  # the observables that the objective names
    hold: float = 0  # for so long the final controls stay on before anything is observed
    periodic: bool = False  # then `initial` is the middle of the bounds, and `final` is free
    shortest: float | None = None  # if the duration is sought; `duration` is then the longest
    variances: frozenset[str] = frozenset()  # the observables whose variance is wanted

    @property
    def span(self) -> float:
        """The duration with the hold."""
        return self.duration + self.hold


class Model(BaseModel):
    """A system under control. Its annotated fields are its keys in a config's `model` section."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True)

    controls: ClassVar[tuple[str, ...]]
    observables: ClassVar[tuple[str, ...]]  # means over trajectories, from `observe`
    distances: ClassVar[tuple[str, ...]] = ()  # of a whole ensemble, from `tally` and `compare`
    measurements: ClassVar[tuple[str, ...]] = ()  # what feedback sees, from `measure`

    block: ClassVar[int] = 1024  # trajectories in one call, at most
    batch: ClassVar[int] = 64  # protocols in one call, at most
    pool: ClassVar[int] = 0  # if `settle` is costly: how many states a search makes and reuses

    method: Literal["langevin", "exact"] = "langevin"
    trajectories: int = Field(default=1000, ge=2, le=10**8)
    dt: float = Field(default=1e-3, gt=0)

    _coarseness: float = 1

    def prepare(self, setting: Setting) -> str | None:
        """Called once before any work. Raise ValueError to refuse, or return a warning."""
        return None

    @abstractmethod
    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        """`count` draws from the steady state at `controls`, as arrays of shape (count, ...)."""

    def settle(self, state: State, controls: np.ndarray, rng: np.random.Generator) -> None:
        """If `start` can only guess: equilibrate its state, which has shape (1, count, ...)."""

    @abstractmethod
    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        """For each slice, jump to its controls and hold them for its duration, which may be 0.

        Update `state`, whose arrays now have shape (protocols, count, ...). `controls` has shape
        (slices, controls, protocols, count or 1). Draw noise of shape (count, ...), so that the
        protocols share it.
        """

    @abstractmethod
    def observe(self, state: State) -> State:
        """Each of `observables` so far, with shape (protocols, count)."""

    def measure(self, state: State) -> State:
        """Each of `measurements` now, with shape (protocols, count)."""
        return {}

    def tally(self, state: State) -> np.ndarray:
        """Sums over the trajectories, such as a histogram, with shape (protocols, ...)."""
        raise NotImplementedError("a model with `distances` needs `tally`")

    def compare(self, mean_tally: np.ndarray, final: np.ndarray) -> State:
        """Each of `distances` from the steady states at `final` (protocols, controls)."""
        raise NotImplementedError("a model with `distances` needs `compare`")

    def snapshot(self, state: State) -> State:
        """For pictures: `position` (protocols, count, particles, axes), and where they exist,
        `angle` and `diameter` (protocols, count, particles) and a trap's `stiffness`, or a
        periodic `box` (protocols, count, 2). Or a `lattice` (protocols, count, rows, columns)."""
        return {}

    def baselines(self, setting: Setting) -> dict[str, Table]:
        """Known protocols for this setting, to compare with."""
        return {}

    def steps(self, durations: np.ndarray) -> np.ndarray:
        """How many equal steps, none longer than dt, each slice takes."""
        steps = np.ceil(np.asarray(durations) / self.dt * (1 - 1e-9))
        if steps.sum() > 10 * MOST_STEPS:  # leaves room for a check at half the step
            raise ValueError(f"this takes {steps.sum():.1e} steps; set a larger model.dt")
        return steps.astype(np.int64)

    def choose_dt(self, usual: float, largest: float) -> str | None:
        """For `prepare`: set dt to `usual` unless the config has one; warn above `largest`."""
        if "dt" not in self.model_fields_set:
            self.dt = float(f"{usual:.2g}")
            self._coarseness = max(round(largest / self.dt, 2), 1)
        if self.dt <= largest:
            return None
        return (
            f"model.dt: {self.dt:g} is too large for this system and may bias the results; "
            f"use {usual:.2g}, or leave dt out to have it chosen"
        )


def prepare(model: Model, setting: Setting, coarseness: float | None) -> str | None:
    """`Model.prepare`, with the coarseness on record if dt was chosen before."""
    model._coarseness = coarseness or 1  # noqa: SLF001
    return model.prepare(setting)


def coarseness_of(model: Model) -> float:
    """By how much a search may lengthen the time step: not at all if the user gave it."""
    return getattr(model, "_coarseness", 1)


def particles_of(model: Model) -> int:
    """It sizes samples, since a trajectory of a crowd costs as much as so many of one particle."""
    return getattr(model, "particles", 1)


class Trace(NamedTuple):
    """What trajectories tell of each slice. Every array ends in (protocols, count).

    A control u that enters the drift f of dx = f dt + √(2D) dW has on each slice the score
    Σ ∂f/∂u ΔW / √(2D), which is the derivative of the path's log-likelihood. For any mean ⟨C⟩,

        ∂⟨C⟩/∂u = ⟨direct + (C − cost_so_far − b) × score⟩

    with any baseline b that is known at the slice's start (Glynn, Commun. ACM 33(10), 75, 1990).
    """

    scores: np.ndarray  # (slices, controls, …)
    other_noise: np.ndarray  # (slices, any, …): further sums of the slice's noise, with mean 0
    features: np.ndarray  # (slices, any, …): of the state at the slice's start, for the baseline
    cost_so_far: State  # (slices, …): the part of an observable that the slice cannot change
    direct: State  # (slices, controls, …): an observable's derivative along the same path

    @property
    def noise(self) -> np.ndarray:
        """All its sums whose mean is 0."""
        return np.concatenate([self.scores, self.other_noise], axis=1)

    def followed_by(self, later: "Trace") -> "Trace":
        def join(first: Any, second: Any) -> Any:
            if isinstance(first, dict):
                return {name: join(first[name], second[name]) for name in first}
            return np.concatenate([first, second])

        return Trace(*map(join, self, later))


class WithGradients(Model):
    """A model that has a way to its gradients: it is `Traceable` or `Differentiable`."""

    def can_differentiate(self, setting: Setting) -> bool:
        """Whether that way covers this setting's controls and goal. Only asked once prepared."""
        return True


def gives_gradients(model: Model, setting: Setting) -> bool:
    return isinstance(model, WithGradients) and model.can_differentiate(setting)


class Traceable(WithGradients):
    """A model whose trajectories also give gradients."""

    @abstractmethod
    def trace(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Trace:
        """`advance`, with a record of each slice."""


class Gradient(NamedTuple):
    """The derivatives of one mean. The last slice is the final jump, whose length is 0."""

    controls: np.ndarray  # (slices, controls)
    lengths: np.ndarray  # (slices,)


class Differentiable(WithGradients):
    """An exact model with an adjoint."""

    @abstractmethod
    def gradient(
        self, setting: Setting, lengths: np.ndarray, controls: np.ndarray
    ) -> tuple[dict[str, float], dict[str, Gradient]]:
        """The means in the goal and their derivatives, for one protocol (slices, controls)."""


class UnsolvableError(ValueError):
    """From `prepare`: the exact method does not apply, though trajectories may."""


class Gridded(Differentiable):
    """An exact model on a grid, whose results are checked on finer ones.

    Its `observe` also gives the variances of the setting.
    """

    @abstractmethod
    def refined(self, factor: float) -> Self:
        """A copy whose cells and steps are shorter by this factor."""

    @abstractmethod
    def can_refine(self, factor: float) -> bool:
        """Whether such a copy stays within the limit on its memory."""

    @abstractmethod
    def size_of(self, name: str) -> float:
        """The size of the terms that add up to an observable. It tells what is mere rounding."""

    @abstractmethod
    def settling_time(self) -> float:
        """The time that trajectories need to reach its steady start."""


class Discrete(Model):
    """A model whose time is counted in sweeps, so that it has no time step to check."""


class Explained(Model):
    """A model that can say what it simulates, and have its assumptions tried."""

    @abstractmethod
    def explanation(self) -> list[str]:
        """Lines on its equations and its start, once it is prepared."""

    @abstractmethod
    def begin(self, state: State, span: float) -> None:
        """A protocol or a period begins, and lasts so long with its hold."""

    def on_shared_path(self, finer: bool) -> Self:
        """A copy for comparing steps. The finer one takes 2n + 1 steps where the other takes n."""
        return self

    @property
    def settles_for(self) -> float:
        """The time for which it settles before the protocol; 0 if its start is exact or given."""
        return 0

    @property
    def far_starts(self) -> int:
        """How many ways `move_far` knows."""
        return 0

    def move_far(self, state: State, way: int) -> None:
        """Move a start, before it settles, to an extreme or into another well."""

    def whereabouts(self, state: State) -> State:
        """What tells most clearly where a trajectory has come from, as (protocols, count)."""
        return {}

    @property
    def unbounded(self) -> set[str]:
        """The observables that grow for as long as the model settles."""
        return set()

    @property
    def chances(self) -> set[str]:
        """The observables that count an event."""
        return set()

    def doubts(self, setting: Setting) -> list[str]:
        """Warnings, which may take a simulation to find."""
        return []

    def why_not_finite(self, setting: Setting, protocol: Table) -> str | None:
        """The expression and the place, if they can be found."""
        return None

    def jump_costs(self, state: State, before: np.ndarray, after: np.ndarray) -> State:
        """What a jump between these controls (controls, protocols, count) would add to some
        observables. It only quietens a gradient, so it may leave anything out."""
        return {}

    def potential_at(self, position: np.ndarray, controls: np.ndarray) -> np.ndarray | None:
        """For pictures. `position` has the axes of a snapshot's as its first axis."""
        return None


class Cyclic(Model):
    """A model that knows more of its cycles than repeating them would show."""

    def memory(self, setting: Setting) -> float | None:
        """A time after which it has forgotten its past, under any controls within the bounds."""
        return None

    def signs_of_memory(self, state: State) -> State:
        """What a step of the controls may go on changing, but not without end."""
        return state

    def close_cycle(self, state: State, durations: np.ndarray, controls: np.ndarray) -> None:
        """Without noise: set the state to the one that these slices lead back to."""

    def reset_totals(self, state: State) -> None:
        """Set the running totals, such as the work, to 0."""
        for name in state.keys() & {"work", "heat"}:
            state[name] = np.zeros_like(state[name])

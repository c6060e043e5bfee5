"""What a model can do beyond simulating. It has an ability by inheriting its class.

Ask with `Ability.of(model)`. A model without the ability is then stood in for by the class's
defaults, so the caller needs no test.
"""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sims._model import Model, Setting, State, Table


class Ability:
    @classmethod
    def of(cls, model: Model) -> Self:
        return model if isinstance(model, cls) else cls()


class Explained(Ability):
    """It can say what it simulates, and what goes wrong."""

    def explanation(self) -> list[str]:
        """Lines on its equations and its start, once it is prepared."""
        return []

    def doubts(self, setting: Setting) -> list[str]:
        """Warnings, which may take a simulation to find."""
        return []

    def why_not_finite(self, setting: Setting, protocol: Table) -> str | None:
        """The expression and the place, if they can be found."""
        return None

    def counts_events(self, observable: str) -> bool:
        return observable not in ("work", "heat", "work_per_particle")

    def potential_at(self, position: np.ndarray, controls: np.ndarray) -> np.ndarray | None:
        """For pictures. `position` has the axes of a snapshot's as its first axis."""
        return None


class Timed(Ability):
    """It knows where a protocol or a period begins, and how to reach a cycle's steady state."""

    resets_totals: ClassVar[bool] = False
    names_duration: ClassVar[bool] = False  # then it must be prepared for a protocol's own

    def begin(self, state: State, span: float) -> None:
        """A protocol or a period begins, and lasts so long with its hold."""

    def memory(self, setting: Setting) -> float | None:
        """A first guess of the time in which a cycle settles; 0 if it is solved for."""
        return None

    def close_cycle(self, state: State, durations: np.ndarray, controls: np.ndarray) -> None:
        """Without noise: set the state to the one that these slices lead back to."""

    def reset_totals(self, state: State) -> None:
        """Set the running totals, such as the work, to 0."""
        for name in state.keys() & {"work", "heat"} if self.resets_totals else ():
            state[name] = np.zeros_like(state[name])


class Costed(Ability):
    """It knows its cost by a fixed formula, so that a budget does not depend on a clock."""

    def step_seconds(self) -> float:
        """Of one trajectory's step, on a usual core."""
        return 2e-8  # in NumPy

    def call_seconds(self) -> float:
        """Of one protocol on one block, beside its steps."""
        return 1e-3


class Variation(NamedTuple):
    """A change to a simulation that should not change its results."""

    finer: bool | None = None  # which of two time steps it takes, for comparing them
    fineness: float = 1  # of a grid
    longer: bool = False  # it settles for twice as long
    far: int | None = None  # the way in which its start is moved far away
    held: tuple[float, ...] | None = None  # a cycle starts in the steady state of these controls


class Checkable(Ability):
    """It lists the variations that try its assumptions, and makes them."""

    takes_steps: ClassVar[bool] = True  # of dt, as against sweeps or a grid's
    shares_path: ClassVar[bool] = False  # between two steps, if `_finer` says which it takes
    exact_to: ClassVar[float] = 1e-4  # without noise: the share of a value that may change
    _finer: bool | None

    @property
    def settles_for(self) -> float | None:
        """The time before the protocol: 0 if its start is exact or given, and None if unknown."""
        return None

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

    def has_heavy_tails(self, observable: str) -> bool:
        """Whether it may, so that one wild value is no sign of an unstable step."""
        return False


class Gridded(Ability):
    """An exact model on a grid. Its `observe` also gives the variances of the setting."""

    has_grid: ClassVar[bool] = False

    def refined(self, factor: float) -> Any:
        """A copy whose cells and steps are shorter by this factor."""
        raise NotImplementedError

    def can_refine(self, factor: float) -> bool:
        """Whether such a copy stays within the limit on its memory."""
        return False

    def size_of(self, name: str) -> float:
        """The size of the terms that add up to an observable. It tells what is mere rounding."""
        return 0

    def settling_time(self) -> float:
        """The time that trajectories need to reach its steady start."""
        return 0


def varied(model: Model, variation: Variation) -> Model:
    """The model with the variation's step or grid."""
    if variation.fineness != 1 and Gridded.of(model).has_grid:
        finer_grid: Model = Gridded.of(model).refined(variation.fineness)
        return finer_grid
    if variation.finer is None:
        return model
    if not Checkable.of(model).shares_path:
        return model.model_copy(update={"dt": model.dt / 2}) if variation.finer else model
    copy = model.model_copy()
    Checkable.of(copy)._finer = variation.finer  # noqa: SLF001
    return copy


def settles(model: Model) -> bool:
    """Whether its start only guesses the steady state."""
    time = Checkable.of(model).settles_for
    return type(model).settle is not Model.settle if time is None else time > 0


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


class Gradient(NamedTuple):
    """The derivatives of one mean. The last slice is the final jump, whose length is 0."""

    controls: np.ndarray  # (slices, controls)
    lengths: np.ndarray  # (slices,)


class Differentiable(Ability):
    """It has a way to its gradients: an adjoint if it is exact, and else a trace."""

    def can_differentiate(self, setting: Setting) -> bool:
        """Whether that way covers this setting's controls and goal. Only asked once prepared."""
        return False

    def gradient(
        self, setting: Setting, lengths: np.ndarray, controls: np.ndarray
    ) -> tuple[dict[str, float], dict[str, Gradient]]:
        """The means in the goal and their derivatives, for one protocol (slices, controls)."""
        raise NotImplementedError

    def trace(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> Trace:
        """`advance`, with a record of each slice."""
        raise NotImplementedError

    def jump_costs(self, state: State, before: np.ndarray, after: np.ndarray) -> State:
        """What a jump between these controls (controls, protocols, count) would add to some
        observables. It only quietens a gradient, so it may leave anything out."""
        return {}

"""The interface of every model, built in or a user's own.

`Model` is all that a search needs. What a model can do beyond it is in `_abilities.py`.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

MOST_STEPS = 10**8
VARIANCE = "variance_of_"  # the name of an observable's variance among the means begins so
State = dict[str, np.ndarray]  # of trajectories: a variable or an observable by its name
Table = tuple[np.ndarray, np.ndarray]  # the slices' edges, and a row of controls for each slice


class Pattern(NamedTuple):
    """A control that is a function of space, and linear between the nodes of a grid."""

    name: str
    shape: tuple[int, ...]
    over: tuple[tuple[float, float], ...]  # the nodes' range on each axis, unless they span a box

    @property
    def nodes(self) -> list[str]:
        return ["_".join([self.name, *map(str, index)]) for index in np.ndindex(self.shape)]


Controls = dict[str, Pattern | None]  # as a config declares them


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
    settles_under: tuple[int, ...] = ()  # learned constants that are already on before the protocol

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
    _lanes_on_record: int | None = None
    _lanes: int = 0  # only a crowd has any
    _finer: bool | None = None  # which of two steps on one Brownian path it takes, if any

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
        return steps.astype(np.int64) * (2 if self._finer else 1)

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


class Choices(NamedTuple):
    """What was chosen for a model before, beyond its keys."""

    coarseness: float | None = None  # by which a search may lengthen dt
    lanes: int | None = None  # trajectories that a crowd's kernel moves at once


def prepare(model: Model, setting: Setting, choices: Choices) -> str | None:
    """`Model.prepare`, with the choices that are on record."""
    model._coarseness = choices.coarseness or 1  # noqa: SLF001
    model._lanes_on_record = choices.lanes  # noqa: SLF001
    return model.prepare(setting)


def choices_of(model: Model) -> Choices:
    """Those of a prepared model."""
    return Choices(getattr(model, "_coarseness", 1), getattr(model, "_lanes", 0) or None)


def particles_of(model: Model) -> int:
    """It sizes samples, since a trajectory of a crowd costs as much as so many of one particle."""
    return getattr(model, "particles", 1)


def is_built_in(model: Model) -> bool:
    return type(model).__module__.startswith("sims.")


class UnsolvableError(ValueError):
    """From `prepare`: the exact method does not apply, though trajectories may."""

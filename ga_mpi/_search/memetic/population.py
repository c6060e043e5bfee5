"""The state of the memetic search, and its form in the records."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from ga_mpi._ground import Record
from ga_mpi._protocol import Space

# What format 3 stored for rules that no longer exist. Its coarseness is now a recorded choice.
_RETIRED = {"bang_bang", "coarseness", "effort_paid", "milestone"}


def _empty() -> np.ndarray:
    return np.empty(0)


@dataclass
class Member:
    """A protocol that takes gradient steps."""

    point: np.ndarray
    shares: np.ndarray  # of the duration, for each slice
    start: int  # the independent start that it is, or −1 for a mutant
    row: int  # its own or its parent's in the last generation's record
    family: int = -1  # the start from which it descends
    # With an exact model.
    age: int = 0  # in generations
    at_optimum: bool = False  # more steps would gain nothing

    # With noise. A term is the objective or a limit's excess.
    milestone: np.ndarray = field(default_factory=_empty)  # its point at its last real gain
    steps: int = 0  # taken so far
    step_sizes: np.ndarray = field(default_factory=_empty)  # by column of the point, in spans
    mean_gradients: np.ndarray = field(default_factory=_empty)  # Adam's, as (terms, entries)
    mean_squares: np.ndarray = field(default_factory=_empty)
    multipliers: np.ndarray = field(default_factory=_empty)  # 1, and then each limit's
    terms: np.ndarray = field(default_factory=_empty)  # at the last step
    term_noise: np.ndarray = field(default_factory=_empty)  # their change from step to step
    smoothing: float = 0  # of the gradients, as a width in slices
    detail: np.ndarray = field(default_factory=_empty)  # the mean of what smoothing removes
    response: np.ndarray = field(default_factory=_empty)  # to the noise, for control variates


@dataclass
class Population:
    base: np.ndarray  # the starting protocol, (slices, controls)
    span: np.ndarray  # for each control: its range, or less after a race or in format 3
    readings: np.ndarray  # what feedback has seen
    typical_readings: np.ndarray = field(default_factory=_empty)  # a network's: mean and spread
    open_loop: np.ndarray = field(default_factory=_empty)  # for a network: values and duration
    members: list[Member] = field(default_factory=list)  # the best first
    generation: int = 0
    stalls: int = 0  # generations in a row without a gain
    finished: bool = False
    first_value: float = np.nan  # of the objective: for the start, or else for `open_loop`
    best_grade: np.ndarray = field(default_factory=lambda: np.full(2, np.inf))  # violation, value
    gain: float = 0  # between the two; a scale that no offset or factor in the goal can upset
    non_finite: int = 0  # scores
    # For each start when it was last scored: its value, how far behind the best it was, the
    # standard error of that, and the generation.
    ends: np.ndarray = field(default_factory=_empty)

    # With noise.
    trajectories: int = 0  # for a mutant
    largest_step: float = 0  # in spans
    scatter: float = 0  # of the objective among single trajectories
    spent: int = 0  # trajectories
    challenges: int = 0  # how often mutants have been raised to challenge the best

    def arrays(self) -> Record:
        """A copy."""
        own = {
            each.name: np.array(getattr(self, each.name))
            for each in fields(self)
            if each.name != "members"
        }
        for each in fields(Member):
            own[f"members/{each.name}"] = np.array(
                [getattr(member, each.name) for member in self.members]
            )
        return own

    @classmethod
    def new(cls, space: Space, state: Record) -> Self:
        """With the `base` in this state, and any spans and readings of a neuroevolution."""
        unseen = np.zeros((2, len(space.measured_at), len(space.measurements)))
        population = cls(
            state["base"], state.get("span", space.ranges), state.get("readings", unseen)
        )
        if space.units:  # a network's outputs are 0 at first, so any typical readings will do
            population.typical_readings = np.outer([0, 1], np.ones(len(space.measurements)))
        return population

    @classmethod
    def from_arrays(cls, arrays: Record) -> Self:
        """A field that is newer than the arrays gets its default. An unknown one is an error."""

        def value(array: np.ndarray) -> Any:
            return array.copy() if array.ndim else array.item()

        own: dict[str, Any] = {}
        members: list[dict[str, Any]] = [{} for _ in arrays["members/point"]]
        for name in arrays.keys() - _RETIRED:
            if name.startswith("members/"):
                for member, row in zip(members, arrays[name], strict=True):
                    member[name.removeprefix("members/")] = value(row)
            else:
                own[name] = value(arrays[name])
        members = [{"family": each["start"]} | each for each in members]
        return cls(members=[Member(**each) for each in members], **own)

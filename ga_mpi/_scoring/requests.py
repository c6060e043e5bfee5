"""What the scorer can be asked. Within a request, all protocols share their noise.

`purpose` and `step` only key that noise. A `coarseness` is a factor on the model's time step. A
`response` is an earlier estimate of how the goal follows the noise, and quietens the answer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ga_mpi._protocol import Batch
from ga_mpi._scoring.seeds import Purpose
from sims._abilities import Variation


class Score(NamedTuple):
    """The answer is the protocols' `Scores`."""

    batch: Batch
    purpose: Purpose
    step: int = 0
    trajectories: int = 1
    coarseness: float = 1


class Compare(NamedTuple):
    """`Scores` that also know the errors of differences between the protocols."""

    batch: Batch
    purpose: Purpose
    step: int
    trajectories: int
    response: np.ndarray | None = None


class Differentiate(NamedTuple):
    """`Scores` with the gradients of the goal for every slice, by the likelihood ratio."""

    batch: Batch
    step: int
    trajectories: int
    coarseness: float = 1
    response: np.ndarray | None = None


class Explore(NamedTuple):
    """`Scores` with the gradients of a feedback network, from nudges of so many spans."""

    batch: Batch
    step: int
    trajectories: int
    nudge: float
    coarseness: float = 1


class Publish(NamedTuple):
    """`Sums` in groups, for a report. Each trajectory has a start of its own."""

    batch: Batch
    purpose: Purpose
    step: int
    trajectories: int


class Sample(Publish):
    """The same trajectories, with each one's own values."""


class Try(NamedTuple):
    """One protocol's `Scores` with their errors, under a variation of the model."""

    batch: Batch
    step: int
    trajectories: int
    variation: Variation


class Mirror(NamedTuple):
    """`Scores` for pairs of mutants, one pair after the other. Only a pair shares its noise.

    `mutants(offsets)` has two rows for each offset, and only the rank that scores them holds them.
    So many pairs go `side_by_side` in one call, each on lanes of its own.
    """

    mutants: Callable[[np.ndarray], Batch]
    offsets: np.ndarray
    step: int
    trajectories: int  # of a mutant
    side_by_side: int
    coarseness: float


class Descend(NamedTuple):
    """For an exact model: some rank calls `function(gradients, job)` for each job."""

    function: Callable[..., Any]
    jobs: list[Any]


Simulation = Score | Compare | Differentiate | Explore | Publish | Try
Request = Simulation | Mirror | Descend

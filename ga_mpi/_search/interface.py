"""What a search asks for. It is written as a generator, which yields a request and is sent the
answer, so that a generation reads from top to bottom although others do the scoring."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose


class Score(NamedTuple):
    """Protocols to score on shared noise. The answer is their `Scores`."""

    batch: Batch
    purpose: Purpose
    step: int  # keys the noise
    trajectories: int = 0
    coarseness: float = 1  # the time step, in units of the model's
    errors: bool = False  # also of differences between the protocols
    gradients: bool = False
    response: np.ndarray | None = None  # an earlier one, which makes the gradients less noisy
    nudge: float = 0  # for the gradients of a feedback network, in spans


class Descend(NamedTuple):
    """For an exact model: some rank calls `function(gradients, job)` for each job."""

    function: Callable[..., Any]
    jobs: list[Any]


Result = TypeVar("Result")
Asking = Generator[Score | Descend, Any, Result]

"""What every search offers.

A search never calls the scorer. It is written as a generator, which yields a request and is sent
the answer, so that a generation reads from top to bottom although others do the scoring.
"""

from collections.abc import Generator
from typing import Any, Protocol, TypeVar

from ga_mpi._config import SearchSection
from ga_mpi._ground import Record
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Request

Result = TypeVar("Result")
Asking = Generator[Request, Any, Result]


class Search(Protocol):
    settings: SearchSection

    @property
    def state(self) -> Record:
        """All that it needs to go on."""

    @property
    def generation(self) -> int:
        """How many are done."""

    @property
    def converged(self) -> bool: ...

    @property
    def non_finite(self) -> int:
        """How many scores were."""

    @property
    def done(self) -> bool:
        return self.converged or self.generation >= self.settings.generations

    @property
    def most_generations(self) -> int:
        return self.settings.generations

    @property
    def extent(self) -> dict[str, Any]:
        """How far it went, for result.json."""
        extent = {"generations": self.generation, "converged": self.converged}
        budget = {"budget": self.settings.budget} if self.settings.budget else {}
        return extent | {"non_finite": self.non_finite} | budget

    def prepare(self) -> Asking[None]:
        """Called before generation 0."""
        yield from ()

    def next_generation(self) -> Asking[Record]:
        """Move on by one, and return its record."""

    def starting_protocol(self) -> Batch: ...

    def best(self) -> Batch:
        """One protocol."""

    def finalists(self) -> Batch:
        """The protocols among which fresh noise is to choose."""
        return self.best()

    def starts(self) -> list[dict[str, Any]]:
        """Where each independent start ended, for result.json."""
        return []

    def doubts(self) -> list[str]:
        """Warnings about the scores that it was told."""
        return []

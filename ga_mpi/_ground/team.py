"""MPI: rank 0 leads, and has every rank, itself too, call a function. Also works without MPI."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn, TypeVar

from ga_mpi._ground.clock import Activity, clock
from ga_mpi._ground.cores import usable_cores
from ga_mpi._ground.errors import InputError, ReportedError, RunError
from ga_mpi._ground.launcher import launched, wants_mpi
from ga_mpi._ground.stop import requests

Result = TypeVar("Result")
_FAILURE = 1  # the tag of a message that tells the world's rank 0 of an exception
# Seconds, for each rank of the team, that a rank with a core of its own stays awake in a barrier.
# Each of the barrier's log₂(ranks) rounds would wait for a sleeper.
SPIN = 1e-3
_GRACE = 5  # seconds for which a failed rank leaves the report to rank 0


def _describe(error: BaseException) -> str:
    if isinstance(error, ReportedError):
        return str(error)
    return "".join(traceback.format_exception(error)).rstrip()


class Team:
    def __init__(self, comm: Any = None, parent: "Team | None" = None) -> None:
        self._comm = comm
        self._world: Team = parent._world if parent else self
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.memory: dict[str, Any] = {}  # what a rank keeps from one call to the next
        self._leading = self._in_call = False
        self.first_on_node, self.cores = True, self.size
        self._crowded: bool = bool(parent and parent._crowded)
        if comm:
            from mpi4py import MPI

            node = comm.Split_type(MPI.COMM_TYPE_SHARED)
            self.first_on_node = node.rank == 0
            cores = set().union(*node.allgather(usable_cores()))
            self.cores = self.size * min(node.size, len(cores)) // node.size
            self._crowded |= self.cores < self.size
            node.Free()

    @contextmanager
    def split(self, group: int) -> Iterator["Team"]:
        """Every rank calls this; those with the same group form a team."""
        comm = self._comm.Split(group) if self._comm else None
        yield Team(comm, self)
        if comm:
            comm.Free()

    def lead(self, job: Callable[[], Result]) -> Result:
        """Every rank calls this. Rank 0 does the job, the others serve; all get its outcome."""
        if self.size == 1 or self._leading:
            return job()
        try:
            outcome = self._serve() if self.rank else self._direct(job)
        except BaseException as error:
            if self is not self._world:
                raise
            self._abort(error)
        if isinstance(outcome, ReportedError):
            raise outcome
        result: Result = outcome
        return result

    def call(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """On rank 0, within `lead`: `function(team, *arguments)` from each rank, in order."""
        before = clock.read()
        with clock.doing(Activity.SIMULATING):
            if self.size == 1:
                return [function(self, *arguments)]
            began = time.monotonic()
            self._in_call = True
            self._announce((function, arguments))
            results, seconds = zip(*self._gather(self._timed(function, arguments)), strict=True)
            self._in_call = False
        busy = sum(seconds) / self.size / (time.monotonic() - began)
        clock.count_as_waiting(1 - busy, since=before)
        return list(results)

    def _timed(self, function: Callable[..., Result], arguments: Any) -> tuple[Result, float]:
        began = time.monotonic()
        return function(self, *arguments), time.monotonic() - began

    def check(self) -> None:
        """On the world's rank 0: raise if another rank has failed."""
        world = self._world
        if world.size > 1 and world.rank == 0 and world._comm.iprobe(tag=_FAILURE):
            self._in_call = True  # the failed rank will never answer
            raise RunError(world._comm.recv(tag=_FAILURE))

    def _direct(self, job: Callable[[], Any]) -> Any:
        self._leading = True
        try:
            outcome = job()
        except ReportedError as error:
            if self._in_call:
                raise
            outcome = error
        self._leading = False
        self._announce((None, outcome))
        return outcome

    def _serve(self) -> Any:
        while True:
            function, arguments = self._announce(None)
            if function is None:
                return arguments
            self._gather(self._timed(function, arguments))

    def _announce(self, message: Any) -> Any:
        self._meet()
        return self._comm.bcast(message)

    def _gather(self, result: Result) -> list[Result]:
        self._meet()
        results: list[Result] = self._comm.gather(result)
        return results

    def _meet(self) -> None:
        """A barrier that, unlike MPI's own, leaves the core to others and notices failures."""
        request = self._comm.Ibarrier()
        began = time.monotonic()
        while not request.Test():
            self.check()
            waited = time.monotonic() - began
            if self._crowded or waited > SPIN * self.size:
                time.sleep(min(max(waited / 25, 2e-4), 5e-3))
            else:
                os.sched_yield()

    def _abort(self, error: BaseException) -> NoReturn:
        """One message, however many ranks fail, and then the end of the whole job."""
        message = _describe(error)
        if self.rank:
            message = f"rank {self.rank}: {message}"
            _pending = self._comm.isend(message, dest=0, tag=_FAILURE)
            time.sleep(_GRACE + min(self.rank, 3))
        print(f"error: {message}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # lets the launcher pass the message on
        self._comm.Abort(1)
        raise SystemExit(1)


@cache
def world() -> Team:
    """All the processes that were started together."""
    if not wants_mpi():
        return Team()
    size, rank = launched()
    problem = "each is alone in its MPI world: the launcher does not match the library"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        problem = f"mpi4py cannot be loaded ({' '.join(str(error).split())})"
    else:
        requests.listen_again()
        if MPI.COMM_WORLD.size > 1:
            return Team(MPI.COMM_WORLD.Dup())
        size = size or rank + 1
    if size == 1:
        return Team()
    raise InputError(
        f"{size or 'several'} processes were launched, but {problem}. Use the MPI library's own "
        "mpirun (the `mpi` extra brings both), or srun --mpi=pmi2 or --mpi=pmix, or build mpi4py "
        "against the cluster's MPI. If they are meant to be independent runs, set GA_MPI_SERIAL=1"
    )

"""Signs of life: a search's bar on a terminal, and else a line whenever it has long been silent.

A thread writes the lines, since the main one may be in a compiler or a kernel.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ga_mpi._ground.clock import Activity, clock
from ga_mpi._ground.launcher import mpirun_has_terminal
from ga_mpi._ground.messages import format_seconds, say, seconds_silent

_SILENCE, _SILENCE_IN_A_SWEEP = 2, 30  # seconds; and a tenth of the time so far, if that is more
_WORDS = {
    Activity.COMPILING: "preparing and compiling the model",
    Activity.CHECKS: "checking the model's step and start",
    Activity.SIMULATING: "simulating",
}
Shower = Callable[[int, str], None]


class _Watch:
    def __init__(self) -> None:
        self.line = ""  # of a search
        self.share_done = 0.0  # of the simulation in hand
        self.has_bar = False
        self._is_on = False

    def _describe(self, seconds: float) -> str:
        doing = _WORDS.get(clock.activity, "working")
        if self.share_done and clock.activity == Activity.SIMULATING:
            doing += f", {self.share_done:.0%} done"
        line = self.line or f"... {doing}"
        return f"{line} ({format_seconds(seconds)} so far)"

    def _speak(self, ended: threading.Event, silence: float) -> None:
        """Imports do not count, so that bad input gets no line but its message."""
        began = None
        while not ended.wait(0.1):
            if not began and clock.activity != Activity.ALONE:
                began = time.monotonic()
            seconds = time.monotonic() - began if began else 0
            is_due = min(seconds, seconds_silent()) >= max(silence, seconds / 10)
            if is_due and not self.has_bar:
                say(self._describe(seconds))

    @contextmanager
    def over(self, silence: float = _SILENCE) -> Iterator[None]:
        """Of nested blocks, the outermost counts."""
        if self._is_on:
            yield
            return
        ended = threading.Event()
        thread = threading.Thread(target=self._speak, args=(ended, silence), daemon=True)
        thread.start()
        self._is_on = True
        try:
            yield
        finally:
            self._is_on = False
            ended.set()
            thread.join()


watch = _Watch()


@contextmanager
def _bar(first: int, total: int) -> Iterator[Shower]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    columns = BarColumn(20), MofNCompleteColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True, force_terminal=True)
    with Progress(*columns, console=console, refresh_per_second=2) as display:
        task = display.add_task("starting", total=total, completed=first)
        yield lambda done, text: display.update(task, completed=done, description=text)


@contextmanager
def progress(name: str, first: int, total: int, alone: bool) -> Iterator[Shower]:
    """Yields a function to call with the generations done and the best value. One of a sweep's
    runs is not `alone`, and says less."""
    began = time.monotonic()

    def with_time_left(done: int, best: str) -> str:
        pace = (time.monotonic() - began) / max(done - first, 1)
        return f"{best}, {format_seconds(pace * (total - done))} left at this pace"

    def note(done: int, best: str) -> None:
        watch.line = f"{name}: generation {done}/{total}, {with_time_left(done, best)}"

    watch.has_bar = alone and first < total and (sys.stderr.isatty() or mpirun_has_terminal())
    try:
        if watch.has_bar:
            with _bar(first, total) as draw:
                yield lambda done, best: draw(done, with_time_left(done, best))
        else:
            with watch.over(_SILENCE if alone else _SILENCE_IN_A_SWEEP):
                yield note
    finally:
        watch.line, watch.has_bar = "", False

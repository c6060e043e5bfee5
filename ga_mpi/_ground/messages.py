"""What goes to standard error: a bar on a terminal, and a few plain lines in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ga_mpi._ground.launcher import mpirun_has_terminal

Shower = Callable[[int, str], None]


def say(text: str) -> None:
    sys.stderr.write(text + "\n")  # in one piece, since the teams of a sweep share the stream
    sys.stderr.flush()


def warn(text: str) -> None:
    say(f"warning: {text}")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def format_seconds(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.2g} s"


def format_estimate(mean: float | None, stderr: float | None) -> str:
    if mean is None:
        return "not finite"
    if not stderr or stderr < 1e-14 * abs(mean):  # rounding is no error
        return f"{mean:.7g}"
    if not 1e-6 <= stderr < 1e6:
        digits = math.floor(math.log10(abs(mean) or stderr)) - math.floor(math.log10(stderr)) + 1
        return f"{mean:.{min(max(digits, 1), 15)}e} ± {stderr:.1e}"
    digits = max(1 - math.floor(math.log10(stderr)), 0)
    return f"{mean:.{digits}f} ± {stderr:.{digits}f}"


def format_grade(label: str, violation: float, value: float) -> str:
    return f"{label} {value:.5g}" + (f" (limits missed by {violation:.1%})" if violation else "")


@contextmanager
def progress(name: str, unit: str, first: int, total: int, bar: bool) -> Iterator[Shower]:
    """Yields a function to call with the units done and the best value."""
    began = shown = time.monotonic()

    def time_left(done: int) -> str:
        pace = (time.monotonic() - began) / max(done - first, 1)
        return f"up to {format_seconds(pace * (total - done))} left"

    def log(done: int, best: str) -> None:
        nonlocal shown
        if (now := time.monotonic()) - shown >= max(10, (now - began) / 10):
            shown = now
            say(f"{name}: {unit} {done}/{total}, {best}, {time_left(done)}")

    if not (bar and first < total and (sys.stderr.isatty() or mpirun_has_terminal())):
        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    columns = BarColumn(20), MofNCompleteColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True, force_terminal=True)
    with Progress(*columns, console=console, refresh_per_second=2) as display:
        task = display.add_task("starting", total=total, completed=first)

        def draw(done: int, best: str) -> None:
            display.update(task, completed=done, description=f"{best}, {time_left(done)}")

        yield draw

"""Requests to stop: signals and the time limit. Work checks for them between its pieces."""

import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ga_mpi._ground.errors import InputError

_SIGNALS = [each for each in signal.Signals if each.name in ("SIGUSR1", "SIGTERM", "SIGINT")]
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


class _Requests:
    def __init__(self) -> None:
        self.signal: str | None = None
        self.deadline = math.inf
        self.listening = False

    def reason(self) -> str | None:
        return self.signal or ("the time limit" if time.monotonic() > self.deadline else None)

    def _note(self, number: int, _: object) -> None:
        self.signal = signal.Signals(number).name

    def _take_signals(self) -> dict[signal.Signals, Any]:
        """Returns the handlers that they had."""
        if threading.current_thread() is not threading.main_thread():
            return {}
        return {number: signal.signal(number, self._note) for number in _SIGNALS}

    def listen_again(self) -> None:
        """After MPI has started: MPICH's ch3 takes USR1 to mean that a rank has died."""
        if self.listening:
            self._take_signals()

    @contextmanager
    def listen(self, seconds: float | None = None) -> Iterator[None]:
        """Within this block, which may be nested, a signal only asks to stop."""
        outermost = not self.listening
        before = self._take_signals() if outermost else {}
        if seconds is not None:
            self.deadline = time.monotonic() + seconds
        self.listening = True
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
            if outermost:
                self.signal, self.deadline, self.listening = None, math.inf, False


requests = _Requests()


def parse_time(text: str | float, key: str) -> float:
    """Seconds from `90s`, `1h30m`, or Slurm's forms: minutes, M:S, H:M:S, D-H, D-H:M, D-H:M:S."""
    text = str(text).strip().lower()
    number = r"\d{1,9}(?:\.\d+)?"
    seconds = 0.0
    if re.fullmatch(rf"({number} ?[dhms] ?)+", text):
        terms = re.findall(rf"({number}) ?(\w)", text)
        seconds = sum(float(size) * _UNITS[unit] for size, unit in terms)
    elif match := re.fullmatch(rf"(?:(\d{{1,9}})-)?({number}(?::{number}){{0,2}})", text):
        parts = match[2].split(":")
        units = "hms" if match[1] or len(parts) == 3 else "ms"
        seconds = int(match[1] or 0) * _UNITS["d"]
        seconds += sum(float(part) * _UNITS[unit] for part, unit in zip(parts, units, strict=False))
    if seconds <= 0:
        raise InputError(f"{key}: {text!r} is not a positive time; write 12:00:00, 30m or 90s")
    return seconds

"""Where this process's time goes. Every moment counts for one activity."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum


class Activity(StrEnum):
    """Where one goes on within another, the earlier in this list counts."""

    COMPILING = "compiling"
    CHECKS = "checks"
    SIMULATING = "simulating"
    WAITING = "waiting"
    ALONE = "rank 0 alone"


class _Clock:
    def __init__(self) -> None:
        self._open: list[Activity] = []
        self._seconds = dict.fromkeys(Activity, 0.0)
        self._since = time.monotonic()

    @property
    def activity(self) -> Activity:
        return next((each for each in Activity if each in self._open), Activity.ALONE)

    def read(self) -> dict[Activity, float]:
        now = time.monotonic()
        self._seconds[self.activity] += now - self._since
        self._since = now
        return dict(self._seconds)

    def total(self) -> float:
        return sum(self.read().values())

    def take(self) -> dict[Activity, float]:
        """The seconds so far. It counts from 0 again."""
        seconds = self.read()
        self._seconds = dict.fromkeys(Activity, 0.0)
        return seconds

    def begin(self, activity: Activity) -> None:
        self.read()
        self._open.append(activity)

    def end(self, activity: Activity) -> None:
        self.read()
        self._open.remove(activity)

    @contextmanager
    def doing(self, activity: Activity) -> Iterator[None]:
        """Also a decorator."""
        self.begin(activity)
        try:
            yield
        finally:
            self.end(activity)

    def count_as_waiting(self, share: float, since: dict[Activity, float]) -> None:
        """This share of the simulating since that reading."""
        waited = share * (self.read()[Activity.SIMULATING] - since[Activity.SIMULATING])
        self._seconds[Activity.SIMULATING] -= waited
        self._seconds[Activity.WAITING] += waited


clock = _Clock()

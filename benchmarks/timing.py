"""Timing side by side, in interleaved rounds."""

import time

import numpy as np


def compare(cases: dict, ratios: list[tuple[str, str]], rounds: int = 15) -> None:
    """Each case is some work and its number of steps. The first round compiles."""
    times = {name: [] for name in cases}
    for _ in range(rounds + 1):
        for name, (work, steps) in cases.items():
            began = time.perf_counter()
            work()
            times[name].append((time.perf_counter() - began) / steps * 1e9)
    median = {name: np.median(each[1:]) for name, each in times.items()}
    for name, value in median.items():
        print(f"{name:40} {value:8.3f} ns")
    for slow, fast in ratios:
        best = min(value for name, value in median.items() if name.startswith(slow))
        print(f"{slow} / {fast} = {best / median[fast]:.2f}")

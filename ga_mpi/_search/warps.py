"""Mutations of a protocol's time axis: moves that gradients cannot make across a jump."""

import numpy as np


def shifted(u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two moments move a little, and the time between and around them stretches to fit."""
    old = np.sort(rng.random(2))
    new = np.sort(np.clip(old + rng.normal(size=2) * 10 ** rng.uniform(-2.3, -1), 0, 1))
    return np.interp(u, [0, *new, 1], [0, *old, 1])


def _spliced(u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Time jumps back or ahead once, so that a stretch is repeated or dropped."""
    leaves, resumes = rng.random(2)
    played = u * (leaves + 1 - resumes)
    return np.where(played < leaves, played, played - leaves + resumes)


def time_warps(values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` variants of `values` (slices, controls). In some, a control is left as it was."""
    slices, controls = values.shape
    u = (np.arange(slices) + 0.5) / slices
    sources = np.array([(_spliced if i % 2 else shifted)(u, rng) for i in range(count)])
    warped = values[np.minimum((sources * slices).astype(int), slices - 1)]
    return np.where(rng.random((count, 1, controls)) < 0.85, warped, values)

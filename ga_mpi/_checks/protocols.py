"""The protocols on which a model is tried before a search, when the learned one is not known."""

import numpy as np

from ga_mpi._protocol import Protocol, Space

_STROKES = 8
_NEARLY = 0.9  # of the way from the middle to a bound, which itself may have no steady state


def near_bounds(space: Space) -> list[np.ndarray]:
    """Controls that are all low, and all high."""
    setting = space.setting
    middle = (setting.lower + setting.upper) / 2
    return [middle + _NEARLY * (end - middle) for end in (setting.lower, setting.upper)]


def extreme_protocols(space: Space) -> list[Protocol]:
    """One that jumps about between the corners of the bounds. A cycle also gets constant ones,
    under which it may be the slowest to settle."""
    rng = np.random.default_rng(0)
    strokes = min(_STROKES, space.slices)
    is_high = rng.permuted(np.tile(np.arange(strokes)[:, None] % 2, len(space.controls)), axis=0)
    corners = np.where(is_high, space.setting.upper, space.setting.lower)
    jumping = corners[np.arange(space.slices) * strokes // space.slices]
    tables = [space.limit_rates(jumping[None], np.array([space.first_duration]))[0]]
    if space.setting.periodic:
        tables += [np.tile(held, (space.slices, 1)) for held in near_bounds(space)]
    edges = np.linspace(0, space.first_duration, space.slices + 1)
    return [space.protocol(edges, values) for values in tables]

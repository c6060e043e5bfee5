"""How a model reaches the periodic steady state of a cycle, and what counts for one period."""

from typing import NamedTuple

import numpy as np

from ga_mpi._config import blame, mode_of
from sims import Model, Setting
from sims._abilities import Timed

_PROBES = 512  # trajectories


class Cycling(NamedTuple):
    settle: float  # a cycle is repeated for at least so long, and once, before it counts
    totals: tuple[str, ...]  # observables that add up over time, and that the model cannot reset


def _totals_of(model: Model, setting: Setting) -> tuple[str, ...]:
    """Those that the model names, or else those that begin at 0."""
    rng = np.random.default_rng(0)
    start = model.start(setting.initial, mode_of(model).padded(min(_PROBES, model.block)), rng)
    state = {name: array[None] for name, array in start.items()}
    model.settle(state, setting.initial, rng)
    at_first = model.observe(state)
    begin_at_0 = [name for name in model.observables if not np.any(at_first[name])]
    return tuple(getattr(model, "totals", begin_at_0))


def cycling_of(model: Model, setting: Setting, settle: float | None) -> Cycling | None:
    """`settle` is the plan's, which a cycle that is solved for does not have."""
    if not setting.periodic:
        return None
    with blame(model), np.errstate(all="ignore"):
        totals = () if Timed.of(model).resets_totals else _totals_of(model, setting)
    return Cycling(settle or 0, totals)

"""The paper's two closed forms for the heat of the active Ornstein-Uhlenbeck particle."""

import numpy as np


def heat_q1(duration: float, initial: float, **parameters: float) -> float:
    """Q₁: the mean heat if α stays at `initial` and jumps at the end. Parameters as for `aoup`."""
    return heat_q2(duration, initial, initial, **parameters)


def heat_q2(duration: float, initial: float, final: float, **parameters: float) -> float:
    """Q₂: the mean heat if α jumps from `initial` to `final` at once. Parameters as for `aoup`."""
    from sims._aoup.models import AoupExact

    model = AoupExact.model_validate(parameters)
    unused = np.random.default_rng(0)
    state = {
        name: array[None] for name, array in model.start(np.array([initial]), 1, unused).items()
    }
    model.advance(state, np.array([float(duration)]), np.full((1, 1, 1, 1), float(final)), unused)
    return float(state["heat"][0, 0])

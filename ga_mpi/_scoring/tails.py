"""When a standard error says too little: few trajectories carry a mean, or none sees an event."""

from collections.abc import Iterator

import numpy as np

from ga_mpi._ground import Sums
from sims import Model
from sims._abilities import Explained

# Σd⁴ / (Σd²)² is the squared relative error of a variance. Where one trajectory makes up all of the
# variance it is 1, and for Gaussian ones it is 3 / count.
_FEW_CARRY, _HEAVY_KURTOSIS = 0.05, 20
_MATTERS = 0.05  # the error, as a share of the mean


def doubtful_errors(model: Model, total: Sums) -> Iterator[str]:
    """Warnings, from the sums of one protocol."""
    count = int(total["count"][0])
    if count < 2 or "fourth" not in total:
        return
    sums, scatters = total["observables"][0]
    for name, mean, scatter, fourth in zip(
        model.observables, sums / count, scatters, total["fourth"][0], strict=True
    ):
        if scatter == 0 and mean in (0, 1) and Explained.of(model).counts_events(name):
            # The rule of three, for an event that was never seen.
            bound = f"with 95% confidence, the chance of another value is below {3 / count:.2g}"
            yield f"{name} is {mean:g} on all {count} trajectories; {bound}"
        with np.errstate(all="ignore"):
            share = fourth / scatter**2
        heavy = share > _FEW_CARRY and share * count > _HEAVY_KURTOSIS
        if heavy and np.sqrt(scatter) / count > _MATTERS * abs(mean):
            problem = f"a few trajectories carry the mean of {name}"
            yield f"{problem}, so it may be off by far more than its error; use more trajectories"

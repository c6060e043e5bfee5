"""Gradients for every slice from one simulation, by the likelihood ratio.

`sims._abilities.Trace` gives the estimator. Its noise is cut by a regression on each slice:

    C − cost_so_far  ≈  response · noise  +  weights · (1, features)

The second term is the baseline. The first gives the gradient, since the scores are among the noise:

    ∂⟨C⟩/∂u = ⟨direct⟩ + ⟨score × noise⟩ · response

An earlier estimate of the response takes the later slices' noise out of C beforehand. That noise
has the mean 0, so it is a control variate. A regression needs more trajectories than one block has,
so the ranks send sums of products.
"""

import numpy as np

from ga_mpi._ground import Sums
from ga_mpi._scoring.sums import least_squares
from sims import State
from sims._abilities import Trace


def _by_protocol(arrays: list[np.ndarray], count: int) -> np.ndarray:
    """Joins arrays (slices, any, protocols, trajectories) into (protocols, slices, all, count)."""
    joined = np.concatenate(arrays, axis=1)[..., :count]
    return np.ascontiguousarray(np.moveaxis(joined, -2, 0), float)


def gradient_sums(
    trace: Trace, observed: State, names: tuple[str, ...], count: int, response: np.ndarray | None
) -> Sums:
    """The sums over the first `count` trajectories. Every array starts with (protocols, slices)."""
    zeros = np.zeros_like(trace.scores)
    noise = _by_protocol([trace.noise], count)

    costs = [trace.cost_so_far.get(name, zeros[:, 0])[:, None] for name in names]
    outcomes = np.stack([observed[name] for name in names], axis=1)
    cost_to_go = outcomes[:, None, :, :count] - _by_protocol(costs, count)
    if response is not None:
        explained = response.mT @ noise
        by_later_slices = np.cumsum(explained[:, :0:-1], axis=1)[:, ::-1]
        cost_to_go[:, :-1] -= by_later_slices

    ones = zeros[:, :1] + 1
    regressors = np.concatenate([noise, _by_protocol([ones, trace.features], count)], axis=2)
    products = regressors @ np.concatenate([regressors, cost_to_go], axis=2).mT
    direct = [_by_protocol([trace.direct.get(name, zeros)], count).sum(axis=-1) for name in names]
    return {
        "products": products,
        "direct": np.stack(direct, axis=-1),
        "noises": np.zeros((len(noise), noise.shape[2])),  # tells rank 0 how many there are
    }


def gradients_from(total: Sums) -> tuple[np.ndarray, np.ndarray]:
    """The gradients (protocols, slices, controls, observables), and the response likewise."""
    controls = total["direct"].shape[2]
    noises = total["noises"].shape[1]
    products = np.nan_to_num(total["products"], posinf=0, neginf=0)
    gram, with_cost_to_go = np.split(products, [products.shape[2]], axis=3)
    response = least_squares(gram, with_cost_to_go)[:, :, :noises]
    through_noise = gram[:, :, :controls, :noises] @ response
    return (total["direct"] + through_noise) / total["count"][0], response

"""The slopes of observables for every slice, by the likelihood ratio. See `sims._model.Trace`.

For each slice, what an observable has yet to book is regressed on the omens at the slice's start
and on the slice's noise. The weights of the noise are the observable's *response*, from which the
slopes follow. An earlier estimate of the response takes the later slices' noise out beforehand,
which changes no mean. A regression needs many blocks, so the ranks send sums of products.
"""

import numpy as np

from sims import State
from sims._model import Trace


def slope_sums(
    trace: Trace, observed: State, names: tuple[str, ...], count: int, response: np.ndarray | None
) -> State:
    """Over the first `count` trajectories. Every array starts with (protocols, slices)."""

    def by_protocol(*arrays: np.ndarray) -> np.ndarray:
        joined = np.concatenate(arrays, axis=1)[..., :count]
        return np.ascontiguousarray(np.moveaxis(joined, -2, 0), float)

    nothing = np.zeros_like(trace.scores)
    noise = by_protocol(trace.noise)
    booked = by_protocol(*(trace.booked.get(name, nothing[:, 0])[:, None] for name in names))
    remaining = np.stack([observed[name] for name in names], axis=1)[:, None, :, :count] - booked
    if response is not None:
        explained = response.mT @ noise
        remaining[:, :-1] -= np.cumsum(explained[:, :0:-1], axis=1)[:, ::-1]
    known = np.concatenate([noise, by_protocol(nothing[:, :1] + 1, trace.omens)], axis=2)
    direct = [by_protocol(trace.direct.get(name, nothing)).sum(axis=-1) for name in names]
    return {
        "products": known @ np.concatenate([known, remaining], axis=2).mT,
        "direct": np.stack(direct, axis=-1),
        "noises": np.zeros((len(known), noise.shape[2])),  # tells rank 0 how many there are
    }


def slopes_from(total: State) -> tuple[np.ndarray, np.ndarray]:
    """The slopes (protocols, slices, controls, observables), and the response likewise."""
    products = np.nan_to_num(total["products"], posinf=0, neginf=0)
    gram, with_remaining = np.split(products, [products.shape[2]], axis=3)
    size = np.sqrt(np.diagonal(gram, axis1=2, axis2=3))[..., None]
    size = np.where(size > 0, size, 1)
    unit_gram = gram / size / size.mT + 1e-9 * np.eye(gram.shape[2])  # some may be alike, or 0
    weights = np.linalg.solve(unit_gram, with_remaining / size) / size
    controls, noises = total["direct"].shape[2], total["noises"].shape[1]
    response = weights[:, :, :noises]
    through_noise = gram[:, :, :controls, :noises] @ response
    return (total["direct"] + through_noise) / total["count"][0], response

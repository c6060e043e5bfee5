"""Control variates: what the trajectories' own noise explains is taken out of a mean.

A model's trace holds sums z of its noise, whose mean is 0. So y − β·z has the mean of y for any β
that does not depend on z, and least squares gives the β with the smallest variance. Each group of
trajectories gets the β of all the other groups, which leaves no bias (Avramidis and Wilson,
Oper. Res. Lett. 14, 187, 1993).
"""

import numpy as np

from ga_mpi._ground import Sums
from ga_mpi._scoring.sums import least_squares

INTERVALS = 32  # of the protocol's time, each with weights of its own
_MOST_WEIGHTS = 96
_TRAJECTORIES_FOR_A_WEIGHT = 12  # so that the noise of the fit adds a tenth at most


def _halved(array: np.ndarray, axis: int) -> np.ndarray:
    """Each two neighbouring intervals become one."""
    return np.add.reduceat(array, np.arange(0, array.shape[axis], 2), axis=axis)


def noise_sums(noise: np.ndarray, edges: np.ndarray, samples: np.ndarray) -> Sums:
    """What the fit needs, from one block. Each array has a row for each protocol.

    `noise` is (slices, kinds, protocols, count) and `samples` is (observables, protocols, count).
    """
    middles = (edges[1:] + edges[:-1]) / 2
    interval = (INTERVALS * middles / edges[-1]).astype(int)
    is_in = np.minimum(interval, INTERVALS - 1) == np.arange(INTERVALS)[:, None]
    z = np.tensordot(is_in.astype(float), noise[: len(interval)], 1)
    while len(z) > 1 and z.shape[0] * z.shape[1] > _MOST_WEIGHTS:
        z = _halved(z, 0)
    return {
        "z": np.einsum("ikpc->pik", z),
        "zz": np.einsum("ikpc,jlpc->pikjl", z, z, optimize=True),
        "zy": np.einsum("ikpc,opc->piko", z, samples),
    }


def with_noise_removed(groups: Sums) -> Sums:
    """The groups of one protocol, with the sums and the scatters of y − β·z as `observables`."""
    if "z" not in groups or not np.isfinite(groups["zz"]).all():
        return groups
    counts = groups["count"][:, 0]
    z, zz, zy = (groups[name][:, 0] for name in ("z", "zz", "zy"))
    while z[0].size * _TRAJECTORIES_FOR_A_WEIGHT > counts.sum() - counts.max():
        if z.shape[1] == 1:
            return groups
        z = _halved(z, 1)
        zz = _halved(_halved(zz, 1), 3)
        zy = _halved(zy, 1)
    z = z.reshape(len(counts), -1)
    zz = zz.reshape(*z.shape, -1)
    zy = zy.reshape(*z.shape, -1)

    sums, scatters = groups["observables"][:, 0].swapaxes(0, 1)
    # From here on the products are about each group's own means.
    zz = zz - np.einsum("gi,gj,g->gij", z, z, 1 / counts)
    zy = zy - np.einsum("gi,go,g->gio", z, sums, 1 / counts)
    zy = np.where(scatters[:, None] > 0, zy, 0)  # a constant stays exact
    others = zip(zz.sum(axis=0) - zz, zy.sum(axis=0) - zy, strict=True)
    beta = np.array([least_squares(*products) for products in others])
    sums = sums - np.einsum("gi,gio->go", z, beta)
    scatters = scatters + np.einsum("gio,gio->go", beta, zz @ beta - 2 * zy)
    rest = {name: array for name, array in groups.items() if name not in ("z", "zz", "zy")}
    return rest | {"observables": np.stack([sums, scatters], axis=1)[:, None]}

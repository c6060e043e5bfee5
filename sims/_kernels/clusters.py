"""The clusters of a crowd, by union-find on its neighbour list (Tarjan, J. ACM 22, 215, 1975)."""

import numpy as np

from sims._kernels.compile import allocating, inline
from sims._kernels.lanes import Lanes, any_less, less, store
from sims._kernels.neighbours import Near, separation


@inline
def _root(parents: np.ndarray, lane: int, i: int) -> int:
    while parents[lane, i] != i:
        parents[lane, i] = parents[lane, parents[lane, i]]  # halves the path for the next time
        i = parents[lane, i]
    return i


@allocating
def count_clusters(
    body: np.ndarray, sums: np.ndarray, field: int, reach: Lanes, near: Near
) -> None:
    """Put the size of each particle's cluster in this field of its sums."""
    pairs, count = near[0], near[1]
    rows = len(body)
    sizes = sums.reshape(len(sums), sums.shape[1], -1)
    lanes = sizes.shape[2]
    bonds = np.empty((1, 1, *body.shape[2:]), body.dtype)
    is_bond = bonds.reshape(lanes)
    parents = np.empty((lanes, rows), np.int64)
    for lane in range(lanes):
        for i in range(rows):
            parents[lane, i] = i
    for k in range(count):
        r2 = separation(body, near, k)[1]
        if any_less(r2, reach * reach):
            store(bonds, 0, 0, less(r2, reach * reach))
            for lane in range(lanes):
                if is_bond[lane]:
                    first = _root(parents, lane, np.int64(pairs[k, 0]))
                    parents[lane, first] = _root(parents, lane, np.int64(pairs[k, 1]))
    for lane in range(lanes):
        for i in range(rows):
            sizes[_root(parents, lane, i), field, lane] += 1
        for i in range(rows):
            sizes[i, field, lane] = sizes[_root(parents, lane, i), field, lane]

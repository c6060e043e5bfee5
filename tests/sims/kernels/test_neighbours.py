"""The neighbour list against all pairs in NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sims._kernels.lanes import as_lanes
from sims._kernels.neighbours import image_shifts, renew_list, room_for_lists


def close_pairs(position, sides, reach):
    apart = position[:, None] - position[None]
    apart -= sides * np.round(apart / np.where(sides, sides, 1))
    close = np.triu(np.linalg.norm(apart, axis=-1) < reach, 1)
    return {*map(tuple, np.argwhere(close).tolist())}


@pytest.mark.slow
@pytest.mark.parametrize(("dimensions", "lanes"), [(1, 8), (2, 8), (3, 8), (2, 16)])
@given(st.integers(1, 200), st.floats(0.3, 3), st.integers(0, 1000))
def test_the_list_holds_each_close_pair_once(dimensions, lanes, particles, spread, seed):
    rng, reach = np.random.default_rng(seed), 1.3
    extents = np.maximum(
        spread * particles ** (1 / dimensions) * rng.uniform(0.5, 2, dimensions), 2.7
    )
    sides = extents * rng.integers(2, size=dimensions)  # some are open
    first = rng.uniform(-0.1, 1.1, (particles, dimensions, lanes)) * extents[:, None]
    body = as_lanes(first, np.float32)
    marks = as_lanes(np.arange(particles)[:, None, None] + np.zeros((1, 2, lanes)), np.uint32)
    shifts = image_shifts(sides)
    images, listed = as_lanes(shifts[..., None].repeat(lanes, 2), np.float32), body.copy()
    room, must_sort = room_for_lists(listed), bool(seed % 2)
    lists, count = renew_list(
        body, marks, listed, reach, images, (0,) * dimensions, *room, must_sort
    )
    i, j, image = lists[0][:count, :3].T
    rows, numbers = body.reshape(first.shape), marks.reshape(particles, 2, lanes)[:, 0]
    for lane in range(lanes):
        r = np.linalg.norm(rows[j, :, lane] + shifts[image] - rows[i, :, lane], axis=1)
        found = np.sort([numbers[i, lane], numbers[j, lane]], axis=0).T[r < reach].tolist()
        assert len(found) == len({*map(tuple, found)})
        surely, maybe = (close_pairs(first[..., lane], sides, reach + s) for s in (-1e-3, 1e-3))
        assert surely <= {*map(tuple, found)} <= maybe

"""What the sums for slopes cost the built-in crowd's kernel, beside a kernel that drops them."""

import os
import time
from unittest.mock import patch

import numpy as np

import ga_mpi
from benchmarks.crowds import ours
from sims._abp import crowd
from sims._abp.crowd_kernel import _constants, _moments, _repel, _swim, advance_crowd
from sims._kernels import inline, kernel, spread
from sims._kernels.crowd import run_crowd

ROUNDS = 300


@inline
def _drive(c, body, force, noise, i, turn, totals):
    return (*_swim(c, body, force, noise, i, turn, totals)[:4], totals)


@kernel
def without_slopes(body, streams, table, steps, reach):
    none, sizes = (spread(0), spread(0), spread(0)), (2, 2, 3, 0)
    return run_crowd(
        _constants, _moments, _repel, _drive, none, sizes, body, streams, table, steps, reach, None
    )


def seconds(work, advance) -> float:
    with patch.object(crowd, "advance_crowd", advance):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    (work, _), _ = ours(ga_mpi.load_config("mb_N40"), [5, 11], 3000, 1)
    ratios = [seconds(work, advance_crowd) / seconds(work, without_slopes) for _ in range(ROUNDS)]
    print(f"with slopes / without = {np.median(ratios):.3f}")

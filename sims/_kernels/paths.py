"""Noise for two different numbers of steps on one Brownian path.

The path is drawn on the pieces between the ends of both kinds of step, in their order, so both
simulations draw the same numbers. What differs between their results is then the step's doing.
"""

import math

import numpy as np

from sims._kernels.compile import kernel
from sims._kernels.functions import expm1
from sims._kernels.lanes import LANES, bits_of, load, minimum, store
from sims._kernels.noise import draw, draw_uniform, minus_twice_log


@kernel
def draw_on_shared_path(
    streams: np.ndarray,
    normals: np.ndarray,
    uniforms: np.ndarray,
    counts: tuple[int, int],
    chunk: tuple[int, int],
    steps: int,
    other_steps: int,
) -> None:
    """Fill in `counts` normal and uniform numbers for each step from chunk[0] to chunk[1].

    Time is counted in units of which a slice has steps × other_steps.
    """
    (normal_count, uniform_count), (first, last) = counts, chunk
    pairs = (normal_count + 1) // 2
    piece = np.empty((len(streams), max(2 * pairs, uniform_count), LANES), np.float32)
    for k in range(last - first):
        normal, uniform = k * normal_count, k * uniform_count
        for i in range(len(streams)):
            for n in range(normal_count):
                store(normals, i, normal + n, 0)
            for n in range(uniform_count):
                store(uniforms, i, uniform + n, 80)
        now, end = (first + k) * other_steps, (first + k + 1) * other_steps
        while now < end:
            then = min(end, (now // steps + 1) * steps)
            share, now = (then - now) / other_steps, then
            draw(streams, piece, 2 * pairs)
            for i in range(len(streams)):
                for n in range(normal_count):
                    total = load(normals, i, normal + n) + math.sqrt(share) * load(piece, i, n)
                    store(normals, i, normal + n, total)
            # A uniform number decides a flip. The least of the pieces' waiting times is the step's.
            draw_uniform(streams, piece, uniform_count)
            for i in range(len(streams)):
                for n in range(uniform_count):
                    wait = minus_twice_log(bits_of(load(piece, i, n) + 1e-30)) * (0.5 / share)
                    store(uniforms, i, uniform + n, minimum(load(uniforms, i, uniform + n), wait))
        for i in range(len(streams)):
            for n in range(uniform_count):
                store(uniforms, i, uniform + n, 0 - expm1(0 - load(uniforms, i, uniform + n)))

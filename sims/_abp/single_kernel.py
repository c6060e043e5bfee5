"""One active Brownian particle in a harmonic trap, under many protocols with the same noise.

    dr = (λ e(θ) − κ r) dt + √2 dW,        dθ = √2 dW′

The step is the trapezoidal rule, whose error is of second order in dt. The angle does not
depend on the controls, so noise, sine and cosine are computed once for all protocols.
"""

import math

import numpy as np

from sims._kernels import LANES, NORMALS, cos_sin, diffuse_angle, draw, kernel, load, store

X, Y, STIFFNESS, WORK = range(4)
TILE = 8  # rows that move together: enough to keep the CPU busy, few enough for its cache


@kernel
def advance_single(
    body: np.ndarray,
    turns: np.ndarray,
    streams: np.ndarray,
    controls: np.ndarray,
    durations: np.ndarray,
    steps: np.ndarray,
    merges: bool,
) -> None:
    """Move `body` (rows, 4 × protocols, LANES) and `turns` (rows, 1, LANES).

    `controls` is (rows or 1, slices × protocols × (κ, λ), LANES). A draw has two steps' noise.
    If it `merges`, one step takes both, and so follows the path of a run with half the step.
    """
    protocols = body.shape[1] // 4
    normals = np.empty((TILE, NORMALS, LANES), np.float32)
    rule = np.empty((TILE, 3 * protocols, LANES), np.float32)
    heading = np.empty((TILE, 2, LANES), np.float32)
    for top in range(0, len(body), TILE):
        rows = min(TILE, len(body) - top)
        first = 0
        for i in range(rows):
            for axis, component in enumerate(cos_sin(load(turns, top + i, 0))):
                store(heading, i, axis, component)
        for s in range(len(steps)):
            h = durations[s] / max(steps[s], 1)
            for i in range(rows):
                row = top + i
                own = min(top + i, len(controls) - 1)
                for p in range(protocols):
                    at = 2 * (s * protocols + p)
                    kappa = load(controls, own, at)
                    speed = load(controls, own, at + 1)
                    x = load(body, row, 4 * p + X)
                    y = load(body, row, 4 * p + Y)
                    work = 0.5 * (kappa - load(body, row, 4 * p + STIFFNESS)) * (x * x + y * y)
                    store(body, row, 4 * p + WORK, load(body, row, 4 * p + WORK) + work)
                    store(body, row, 4 * p + STIFFNESS, kappa)
                    implicit = 1 / (1 + kappa * (h / 2))
                    store(rule, i, 3 * p, implicit * kappa * h)
                    store(rule, i, 3 * p + 1, implicit * speed * (h / 2))
                    store(rule, i, 3 * p + 2, implicit * math.sqrt(2 * h))
            for _ in range(steps[s]):
                if first == 0:
                    draw(streams[top : top + rows], normals[:rows], NORMALS)
                for i in range(rows if merges else 0):
                    for k in range(3):
                        halves = load(normals, i, k) + load(normals, i, 3 + k)
                        store(normals, i, k, halves * math.sqrt(0.5))
                for i in range(rows):
                    row = top + i
                    angle = diffuse_angle(load(turns, row, 0), h, load(normals, i, first + 2))
                    cos, sin = cos_sin(angle)
                    both = load(heading, i, 0) + cos, load(heading, i, 1) + sin
                    noise = load(normals, i, first), load(normals, i, first + 1)
                    store(turns, row, 0, angle)
                    store(heading, i, 0, cos)
                    store(heading, i, 1, sin)
                    for p in range(protocols):
                        pull = load(rule, i, 3 * p)
                        swim = load(rule, i, 3 * p + 1)
                        shake = load(rule, i, 3 * p + 2)
                        for axis in range(2):
                            r = load(body, row, 4 * p + axis)
                            dr = swim * both[axis] + shake * noise[axis] - pull * r
                            store(body, row, 4 * p + axis, r + dr)
                first = 0 if merges else 3 - first

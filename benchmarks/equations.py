"""Generated kernels against JAX and the built-in kernel, side by side on one pinned core."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import ga_mpi
from benchmarks.timing import compare
from ga_mpi._scoring import copies

SLICES, COUNT, MUTANTS = 100, 2048, 50
PARTICLE = {
    "kind": "equations",
    "potential": "kappa * (x^2 + y^2) / 2",
    "coordinates": {"x": {"force": "lambda * cos(theta)"}, "y": {"force": "lambda * sin(theta)"}},
    "processes": {"theta": {"noise": "sqrt(2)", "start": "uniform(0, 2*pi)"}},
    "settle": 4,
}


def controls_of(config, mutants: int) -> np.ndarray:
    setting = config.setting
    shape = (SLICES, mutants, len(setting.lower))
    return np.random.default_rng(0).uniform(setting.lower, setting.upper, shape).swapaxes(1, 2)


def ours(config, mutants: int, steps: int):
    """Through the model's own interface, with its work and heat, as a search calls it."""
    model, rng = config.model, np.random.default_rng(0)
    start, controls = model.start(config.setting.initial, COUNT, rng), controls_of(config, mutants)
    durations = np.full(SLICES, steps * model.dt)

    def work() -> None:
        state = copies(start, mutants)
        model.advance(state, durations, controls[..., None], rng)
        model.observe(state)

    return work, SLICES * steps * COUNT * mutants


def in_jax(config, steps: int, count: int):
    """The same step for erasure, in float32, with one draw of noise for all mutants."""
    h, friction = config.model.dt, 1 / 7
    decay = np.exp(-friction * h)

    def step(state, given):
        (x, v), (key, (c0, c1)) = state, given
        x = x + h / 2 * v
        force = jnp.sign(x - c0[:, None]) * c1[:, None] - x
        noise = jax.random.normal(key, (count,), jnp.float32)
        v = decay * v + (1 + decay) * h / 2 * force + np.sqrt(1 - decay**2) * noise
        return (x + h / 2 * v, v), None

    controls = np.repeat(controls_of(config, MUTANTS), steps, axis=0).astype(np.float32)
    keys, zeros = jax.random.split(jax.random.key(0), len(controls)), jnp.zeros((MUTANTS, count))
    scan = jax.jit(lambda x: jax.lax.scan(step, (x, x), (keys, controls))[0][0])
    return lambda: scan(zeros).block_until_ready(), len(controls) * count * MUTANTS


def first_compilation() -> None:
    for name in ("double_well", "nestbench_erasure"):
        with tempfile.TemporaryDirectory() as cache:
            began, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            line = [
                sys.executable,
                "-c",
                f"from ga_mpi._commands import main; main(['check', '{name}'])",
            ]
            subprocess.run(line, env=env, check=True, capture_output=True)
            print(f"{name}: a first `check` takes {time.perf_counter() - began:.1f} s")


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    erasure = ga_mpi.load_config("nestbench_erasure")
    particle = partial(ga_mpi.load_config, "abp_engine")
    built_in = particle({"model.method": "langevin", "model.dt": 1e-3})
    written = particle({"model": PARTICLE | {"dt": 1e-3}, "objective.minimize": "work"})
    cases = {"erasure": ours(erasure, MUTANTS, 10)}
    cases |= {f"erasure in JAX, {count}": in_jax(erasure, 10, count) for count in (256, 2048)}
    ratios = [("erasure in JAX", "erasure")]
    for mutants in (1, MUTANTS):
        cases[f"{mutants} built in"] = ours(built_in, mutants, 10)
        cases[f"{mutants} as equations"] = ours(written, mutants, 10)
        ratios.append((f"{mutants} as equations", f"{mutants} built in"))
    compare(cases, ratios)
    first_compilation()


if __name__ == "__main__":
    main()

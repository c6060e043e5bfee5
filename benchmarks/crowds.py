"""Crowds from equations against the built-in model and LAMMPS, side by side on one core."""

import os
from functools import partial

import numpy as np

import ga_mpi
from benchmarks.peers import Lammps
from benchmarks.timing import compare
from ga_mpi._scoring.playing import copies

WCA = {"model.pair": {"potential": "4 * (r^-12 - r^-6)", "cutoff": "2^(1/6)"}}
WARM = {"model.temperature": 1, "model.processes.theta.noise": "sqrt(2)"}
# Each replica has a trap of its own, 24 further along x.
QUARTIC = """pair_style harmonic/cut
    pair_coeff 1 1 50 1
    variable dx atom x-24*round(x/24)
    variable fx atom -v_dx*(v_dx^2+y^2)/2
    variable fy atom -y*(v_dx^2+y^2)/2
    fix trap all addforce v_fx v_fy 0"""


def ours(config, controls, steps: int, warm_up: float):
    """The work and its particle-steps, and the state from which it starts."""
    model, rng = config.model, np.random.default_rng(0)
    state = copies(model.start(np.array(controls, float), 8, rng), 1)
    held = np.reshape(controls, (1, -1, 1, 1)).astype(float)
    model.advance(state, np.array([warm_up]), held, rng)
    slices = np.full(steps // 100, 100 * model.dt), held.repeat(steps // 100, axis=0)
    return (partial(model.advance, state, *slices, rng), 8 * model.particles * steps), state


def lammps(state, dt: float, replicas: int, steps: int, commands: str, **more):
    position, angle = np.stack([state["x"][0], state["y"][0]], axis=-1), state["theta"][0]
    position, angle = (np.resize(each, (replicas, *each.shape[1:])) for each in (position, angle))
    peer = Lammps(position, angle, dt, **more)
    peer.engine.commands_string(commands)
    return partial(peer.engine.command, f"run {steps} post no"), angle.size * steps


def at_plain_step(config):
    """Euler's step, which LAMMPS takes, is not stable at the one that a momentum allows."""
    return config.replace({"model.dt": config.model._time_step.plain})


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    paper = {"model.particles": 40, "model.potential": "k * (x^2 + y^2) / 2", "model.dt": 1e-4}
    soft = at_plain_step(ga_mpi.load_config("soft_crowd"))
    cases = {
        "built in": ours(ga_mpi.load_config("mb_N40", {"model.dt": 1e-4}), [5, 11], 10_000, 1)[0],
        "as equations": ours(
            ga_mpi.load_config("soft_crowd", WCA | WARM | paper), [5, 11], 10_000, 1
        )[0],
    }
    cases["soft"], state = ours(soft, [1, 4], 20_000, 4)
    for count in (1, 16):
        commands = f"{QUARTIC}\nfix swim all propel/self dipole 4"
        cases[f"LAMMPS soft, {count}"] = lammps(
            state, soft.model.dt, count, 16_000 // count, commands, temperature=0.7
        )
    compare(cases, [("as equations", "built in"), ("LAMMPS soft", "soft")])


if __name__ == "__main__":
    main()

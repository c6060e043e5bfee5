"""The bias of the time step, and the test protocol in LAMMPS, from which the tests take values."""

import sys

import numpy as np

import ga_mpi
from benchmarks.peers import Lammps

TIMES = np.array([0, 0.25, 0.5, 0.9, 1])
VALUES = np.array([[7, 11], [5, 11], [3, 11], [1, 0.0]])
PROTOCOL = ga_mpi.Protocol(("kappa", "lambda"), TIMES, VALUES, np.array([2, 0.0]))


def time_step() -> None:
    for particles, trajectories, factors in ((40, 4000, (0.5, 1, 2)), (400, 64, (0.5, 1, 1.4))):
        config = ga_mpi.load_config("mb_N40", {"model.particles": particles, "model.dt": None})
        for dt in config.model.dt * np.array(factors):
            found = ga_mpi.evaluate(
                config.replace({"model.dt": dt, "model.trajectories": trajectories}), PROTOCOL
            )
            print(
                f"N = {particles}, dt = {dt:.2g}: W/N = {{mean:.3f}} ± {{stderr:.3f}}".format(
                    **found["objective"]
                ),
                flush=True,
            )


def lammps(replicas: int = 32, cycles: int = 12, dt: float = 1e-4) -> None:
    """In the passive steady state headings are independent of positions, so they are drawn anew."""
    rng = np.random.default_rng(0)
    for particles in (12, 40):
        start = ga_mpi.load_config("mb_N40", {"model.particles": particles}).model.start(
            np.array([5.0, 0]), replicas, rng
        )
        peer, work = Lammps(start["position"], start["turns"], dt), []
        for _ in range(cycles):
            r2 = [peer.hold(5, 0, 1.2)]
            peer.point(rng.uniform(0, 2 * np.pi, (replicas, particles)))
            r2 += [
                peer.hold(*controls, held)
                for controls, held in zip(VALUES, np.diff(TIMES), strict=True)
            ]
            work += list(np.diff([5, *VALUES[:, 0], 2]) @ r2 / 2)
        print(
            f"LAMMPS, N = {particles}: W/N = {np.mean(work):.3f} "
            f"± {np.std(work) / len(work) ** 0.5:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("time_step", "lammps"):
        {"time_step": time_step, "lammps": lammps}[name]()

"""The bias of the time step, and the test protocol in LAMMPS, from which the tests take values."""

import sys
from itertools import product

import numpy as np

import ga_mpi
from benchmarks.peers import Jax, Lammps
from benchmarks.speed import placed, settled

TIMES = np.array([0, 0.25, 0.5, 0.9, 1])
VALUES = np.array([[7, 11], [5, 11], [3, 11], [1, 0.0]])
PROTOCOL = ga_mpi.Protocol(("kappa", "lambda"), TIMES, VALUES, np.array([2, 0.0]))


def integrator(replicas: int = 512) -> None:
    """R² after a time 1 at (7, 11), from the passive steady state. JAX takes Euler's step."""
    rng = np.random.default_rng(0)
    config = ga_mpi.load_config("mb_N40", {"model.trajectories": 4 * replicas})
    start = settled(config.model, replicas, rng)
    held = ga_mpi.Protocol(PROTOCOL.controls, np.array([0, 1]), VALUES[:1], PROTOCOL.final)
    for dt in (1e-4, 2e-4, 4e-4):
        ours = ga_mpi.evaluate(config.replace({"model.dt": dt}), held)["observables"]["r2"]
        euler = Jax(*placed(config.model, start), dt).hold(*VALUES[0], 1)
        print(
            f"dt = {dt:g}: R² = {ours['mean']:.3f} ± {ours['stderr']:.3f}; "
            f"with Euler's step {euler.mean():.3f} ± {euler.std() / replicas**0.5:.3f}",
            flush=True,
        )


def lammps(replicas: int = 32, cycles: int = 12, dt: float = 1e-4, fresh: bool = True) -> None:
    """In the passive steady state headings are independent of positions, so they are drawn anew."""
    rng = np.random.default_rng(0)
    for particles in (12, 40):
        model = ga_mpi.load_config("mb_N40", {"model.particles": particles}).model
        start = model.start(np.array([5.0, 0]), replicas, rng)
        peer, work = Lammps(*placed(model, start), dt), []
        for _ in range(cycles):
            r2 = [peer.hold(5, 0, 1.2 if fresh else 1)]
            if fresh:
                peer.point(rng.uniform(0, 2 * np.pi, (replicas, particles)))
            r2 += [
                peer.hold(*controls, held)
                for controls, held in zip(VALUES, np.diff(TIMES), strict=True)
            ]
            work += list(np.diff([5, *VALUES[:, 0], 2]) @ r2 / 2)
        work = work if fresh else work[replicas:]  # the first cycle follows no other
        print(
            f"LAMMPS, N = {particles}: W/N = {np.mean(work):.3f} "
            f"± {np.std(work) / len(work) ** 0.5:.3f}",
            flush=True,
        )


def steady(replicas: int = 32, samples: int = 40, dt: float = 5e-5) -> None:
    """R² of the steady states. Each replica gives one mean over its samples."""
    rng = np.random.default_rng(0)
    for particles, held in product((12, 40), ((5, 0), (5, 11), (7, 11))):
        model = ga_mpi.load_config("mb_N40", {"model.particles": particles}).model
        start = model.start(np.array([5.0, 0]), replicas, rng)
        peer = Lammps(*placed(model, start), dt)
        peer.hold(*held, 3)
        r2 = np.mean([peer.hold(*held, 0.1) for _ in range(samples)], axis=0)
        error = r2.std(ddof=1) / replicas**0.5
        print(f"LAMMPS, N = {particles} at {held}: R² = {r2.mean():.3f} ± {error:.3f}", flush=True)


def repeated() -> None:
    """The headings are kept, so they remember the last cycle."""
    lammps(fresh=False)


def cycle(replicas: int = 32, cycles: int = 15, dt: float = 1e-4) -> None:
    """Learn mb_cycle, unless runs/mb_cycle has it, and repeat its cycle in LAMMPS."""
    run = ga_mpi.learn("mb_cycle")
    protocol, rng = run.protocol, np.random.default_rng(0)
    start = run.config.model.start(np.array([5.0, 0]), replicas, rng)
    peer, work = Lammps(*placed(run.config.model, start), dt), []
    held = np.diff(np.round(protocol.times / dt)) * dt
    jumps = np.roll(protocol.values[:, 0], -1) - protocol.values[:, 0]
    for _ in range(3 + cycles):
        r2 = [
            peer.hold(*controls, time) for controls, time in zip(protocol.values, held, strict=True)
        ]
        work.append(jumps @ r2 / 2)
    power = -np.mean(work[3:], axis=0) / protocol.duration
    print("ga-mpi: power per particle {mean:.3f} ± {stderr:.3f}".format(**run.result["objective"]))
    print(f"LAMMPS: {power.mean():.3f} ± {power.std(ddof=1) / replicas**0.5:.3f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (integrator, lammps, steady, repeated, cycle)}
    for name in sys.argv[1:] or parts:
        parts[name]()

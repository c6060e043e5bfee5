"""Replay a learned protocol of the paper's crowd in LAMMPS, and compare the work.

    python replay_in_lammps.py runs/quickstart [REPLICAS]

It needs ga-mpi, and LAMMPS's Python module with the packages BROWNIAN and DIPOLE, as from
`pip install lammps mpich`.
"""

import sys

import numpy as np
from lammps import lammps
from mpi4py import MPI  # noqa: F401  (it loads the MPI library that LAMMPS needs)

import ga_mpi

DT, SETTLING, HALF_BOX = 1e-4, 2, 40
SETUP = f"""
    units lj
    dimension 2
    atom_style hybrid dipole sphere
    atom_modify sort 0 0
    boundary f f p
    region box block {-HALF_BOX} {HALF_BOX} {-HALF_BOX} {HALF_BOX} -0.5 0.5
    create_box 1 box
    mass 1 1
    pair_style lj/cut {2 ** (1 / 6)}
    pair_coeff 1 1 1 1
    neighbor 0.6 nsq
"""


class Crowd:
    def __init__(self, particles: int, seed: int) -> None:
        self.particles, side = particles, int(np.ceil(np.sqrt(particles)))
        self.engine = lammps(cmdargs=["-log", "none", "-screen", "none"])
        self.engine.commands_string(SETUP)
        lattice = 1.1 * (np.indices((side, side, 1)).reshape(3, -1).T - [side / 2, side / 2, 0])
        self.engine.create_atoms(particles, None, [1] * particles, lattice.ravel().tolist())
        self.engine.command(f"set type 1 dipole/random {seed} 1")
        self.engine.command(
            f"fix move all brownian/sphere 1 {seed} rng gaussian gamma_t 1 gamma_r 1"
        )

    @property
    def positions(self) -> np.ndarray:
        return self.engine.numpy.extract_atom("x")[: self.particles]

    def hold(self, kappa: float, speed: float, time: float) -> None:
        # spring/self ties each particle to where it is when the fix is made.
        positions = self.positions.copy()
        self.positions[:] = 0
        self.engine.command(f"fix trap all spring/self {kappa} xy")
        self.positions[:] = positions
        self.engine.command(f"fix swim all propel/self dipole {speed}")
        steps = int(np.ceil(time / DT))
        run = [f"timestep {time / steps}", f"run {steps} post no"]
        self.engine.commands_list([*run, "unfix trap", "unfix swim"])


def work_per_particle(run: ga_mpi.Run, seed: int) -> float:
    """Each jump of κ does the work Δκ r² / 2."""
    protocol, crowd = run.protocol, Crowd(run.config.model.particles, seed)
    kappa, speed = run.config.setting.initial
    crowd.hold(kappa, speed, SETTLING)
    work, rows = 0, np.vstack([protocol.values, protocol.final])
    for (new_kappa, speed), time in zip(rows, [*np.diff(protocol.times), 0], strict=True):
        work += (new_kappa - kappa) * np.square(crowd.positions).sum(axis=1).mean() / 2
        kappa = new_kappa
        if time:
            crowd.hold(kappa, speed, time)
    crowd.engine.close()
    return work


if __name__ == "__main__":
    run = ga_mpi.open_run(sys.argv[1])
    replicas = int(sys.argv[2]) if sys.argv[2:] else 100
    works = [work_per_particle(run, seed) for seed in range(1, replicas + 1)]
    print(f"LAMMPS: {np.mean(works):.3f} ± {np.std(works, ddof=1) / np.sqrt(replicas):.3f}")
    print(
        "ga-mpi: {mean:.3f} ± {stderr:.3f}".format(**run.result["observables"]["work_per_particle"])
    )

"""Crowds in periodic boxes, at dt = 10⁻⁴ on one pinned core.

python -m benchmarks.boxes lammps     WCA particles beside LAMMPS, with their energies
python -m benchmarks.boxes jax        a flock and a quorum beside a compiled JAX scan
python -m benchmarks.boxes growth     time and memory for a particle, as N grows
python -m benchmarks.boxes order      what an order parameter at the end costs
python -m benchmarks.boxes references the values of tests/sims/equations/test_lammps_crowds.py
"""

import os
import sys
import time
import tracemalloc
from functools import partial

import numpy as np

import ga_mpi
from benchmarks.box_peers import LammpsBox, jax_scan
from benchmarks.timing import compare
from ga_mpi._scoring import copies

DT, DENSITY, SKINS = 1e-4, 0.55, (0.2, 0.35, 0.5)
AXES = "x", "y", "z"
HEADING = {"noise": "sqrt(6)", "start": "uniform(0, 2*pi)"}
SWIMMING = {"x": {"force": "v * cos(theta)"}, "y": {"force": "v * sin(theta)"}}
WCA = {"potential": "4 * (r^-12 - r^-6)", "cutoff": "2^(1/6)"}
SIZE = "(size_i + size_j)/2"
MIXED = {"potential": f"4 * (({SIZE}/r)^12 - ({SIZE}/r)^6)", "cutoff": f"2^(1/6) * {SIZE}"}
SIZES = 0.8, 1.1


def config_of(particles: int, dimensions: int, density: float = DENSITY, **model) -> ga_mpi.Config:
    """It is held at v = 10."""
    box = [(particles / density) ** (1 / dimensions)] * dimensions
    section = {"kind": "equations", "box": box, "dt": DT, "settle": 0.3}
    section |= {"coordinates": {x: {} for x in AXES[:dimensions]}}
    section |= {} if "coordinates" in model else {"temperature": "v / 10"}
    section |= {} if "species" in model else {"particles": particles}
    protocol = {"duration": 1, "controls": {"v": {"fixed": 10}}}
    return ga_mpi.load_config(
        {"model": section | model, "protocol": protocol, "objective": {"minimize": "work"}}
    )


def discs(particles: int, **more) -> ga_mpi.Config:
    swimmers = {"coordinates": SWIMMING, "processes": {"theta": HEADING}}
    return config_of(particles, 2, pair=WCA, **swimmers, **more)


def spheres(particles: int) -> ga_mpi.Config:
    return config_of(particles, 3, pair=WCA)


def mixture(particles: int) -> ga_mpi.Config:
    species = {n: {"count": particles // 2, "size": s} for n, s in zip("AB", SIZES, strict=True)}
    return config_of(particles, 3, species=species, pair=MIXED)


def flock(particles: int) -> ga_mpi.Config:
    turning = {"theta": HEADING | {"drift": "4 * turn"}}
    sums = {"turn": {"sum": "sin(theta_j - theta_i)", "within": 1}}
    return config_of(particles, 2, 1, coordinates=SWIMMING, processes=turning, neighbours=sums)


def quorum(particles: int) -> ga_mpi.Config:
    slowed = {x: {"force": f"{each['force']} * exp(-rho)"} for x, each in SWIMMING.items()}
    sums = {"rho": {"sum": "(1 - r^2)^2", "within": 1}}
    heading = {"theta": HEADING}
    return config_of(particles, 2, 1, coordinates=slowed, processes=heading, neighbours=sums)


def with_clusters(particles: int) -> ga_mpi.Config:
    order = {"largest": "highest(cluster(1.3))", "order": "psi6(1.3)"}
    return discs(particles, observables=order)


class Ours:
    """One vector of replicas, through the model's own interface."""

    def __init__(self, config: ga_mpi.Config, warm_up: float = 0.1) -> None:
        self.model, self.rng = config.model, np.random.default_rng(0)
        self.replicas = self.model._lanes
        self.state = copies(self.model.start(np.array([10.0]), self.replicas, self.rng), 1)
        self.run(round(warm_up / DT))

    def run(self, steps: int) -> dict:
        slices = max(steps // 100, 1)
        held = np.full((slices, 1, 1, 1), 10.0)
        self.model.advance(self.state, np.full(slices, steps * DT / slices), held, self.rng)
        return self.model.observe(self.state)

    def case(self, steps: int) -> tuple:
        return partial(self.run, steps), self.replicas * self.model.particles * steps

    def in_lammps(self, skin: float) -> LammpsBox:
        seen = {name: each[0, 0] for name, each in self.model.snapshot(self.state).items()}
        sizes = SIZES if "species" in seen else (1,)
        return LammpsBox(seen, sizes, DT, skin)


def estimate(values: list[float]) -> str:
    """From ten blocks."""
    blocks = np.reshape(values, (10, -1)).mean(axis=1)
    return f"{blocks.mean():.4f} ± {blocks.std(ddof=1) / 10**0.5:.4f}"


def lammps() -> None:
    crowds = {"100 discs": discs(100), "10,000 discs": discs(10_000)}
    crowds |= {"125 spheres": spheres(125), "mixture of 100": mixture(100)}
    for name, config in crowds.items():
        particles = config.model.particles
        ours, steps = Ours(config, 0.2), max(400_000 // particles, 200)
        peers = {f"LAMMPS, skin {skin}": ours.in_lammps(skin) for skin in SKINS}
        cases = {k: (partial(each.run, steps), particles * steps) for k, each in peers.items()}
        compare({name: ours.case(max(steps, 1000))} | cases, [("LAMMPS", name)], rounds=5)
        if particles < 1000:
            own = [ours.run(300)["pair_energy"].mean() for _ in range(100)]
            theirs = [peers["LAMMPS, skin 0.35"].run(300)["energy"] for _ in range(400)]
            print(f"pair energy {estimate(own)}, and in LAMMPS {estimate(theirs)}")


def jax() -> None:
    for name, crowd in (("flock", flock), ("quorum", quorum)):
        ours = Ours(crowd(100))
        cases = {name: ours.case(2000)}
        for replicas in (1, 16, 32, 64):
            state = [np.resize(ours.state[x], (replicas, 100)) for x in ("x", "y", "theta")]
            cases[f"JAX, {replicas}"] = jax_scan(name, state, 10, DT, 100), 100 * replicas * 100
        compare(cases, [("JAX", name)], rounds=5)


def growth() -> None:
    """The start is counted against a trajectory of 10,000 steps."""
    largest = {discs: 100_000, spheres: 100_000}
    largest |= dict.fromkeys((mixture, flock, with_clusters), 10_000)
    for crowd, most in largest.items():
        Ours(crowd(200), DT)  # compiles
        costs = []
        for particles in (1000, most):
            config = crowd(particles)
            began = time.process_time()
            ours = Ours(config, DT)
            start = time.process_time() - began
            ours.run(100)
            steps = max(2_000_000 // particles, 400)
            began = time.process_time()
            ours.run(steps)
            step = (time.process_time() - began) / steps + start / 10_000
            tracemalloc.start()
            Ours(config, DT)
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            costs.append(np.array([1e9 * step, memory]) / (particles * ours.replicas))
        (ns, size), (slower, larger) = costs[0], costs[1] / costs[0]
        at_most = f"{slower:.2f} and {larger:.2f} times that at {most}"
        print(f"{crowd.__name__}: {ns:.1f} ns and {size:.0f} bytes at 1000; {at_most}", flush=True)


def order() -> None:
    cases = {"without": Ours(discs(100)).case(10_000)}
    cases["ordered"] = Ours(with_clusters(100)).case(10_000)
    compare(cases, [("ordered", "without")])


def references() -> None:
    for name, config in (("mixture", mixture(100)), ("rods", config_of(30, 1, 0.8, pair=WCA))):
        peer = Ours(config).in_lammps(0.35)
        peer.run(20_000)
        found = [peer.run(2000) for _ in range(500)]
        for key in found[0]:
            print(name, key, estimate([each[key] for each in found]))


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for word in sys.argv[1:]:
        {part.__name__: part for part in (lammps, jax, growth, order, references)}[word]()

"""Against the exact master equation of a small lattice."""

import itertools

import numpy as np
from support import TINY, learn, protocol_of, score

import ga_mpi
from sims._ising import _advance

VALUES = [[2.3, -0.4], [4.1, 0.3], [1.7, 1.2]]


def exact(sweeps):
    """The mean entropy production and magnetization of 4 × 4 spins, one spin at a time."""
    spins = 2 * np.array([*itertools.product((0, 1), repeat=16)]).reshape(-1, 4, 4) - 1
    near = sum(np.roll(spins, step, axis) for step in (1, -1) for axis in (1, 2))
    index, total = np.arange(len(spins)), spins.sum(axis=(1, 2))
    bonds, chance = (spins * near).sum(axis=(1, 2)) / 2, 1.0 * (index == 0)
    entropy = (bonds[0] - total[0]) / 0.7
    for temperature, field in np.repeat(VALUES, sweeps, axis=0):
        for i, j in sorted(np.ndindex(4, 4), key=lambda site: sum(site) % 2):
            cost = 2 * spins[:, i, j] * (near[:, i, j] + field)
            flow = chance / (1 + np.exp(cost / temperature))
            entropy -= flow @ cost / temperature
            chance = chance - flow + flow[index ^ (1 << 15 - 4 * i - j)]
    return entropy - chance @ (bonds + total) / 0.7, chance @ total / 16


def test_entropy_production_and_magnetization():
    changes = {"model.size": 4, "protocol.duration": 6, "model.trajectories": 80_000}
    config = ga_mpi.load_config("nestbench_ising", changes)
    protocol = protocol_of(config, [0, 2, 3.2, 6], VALUES)
    found = score(config, protocol)
    for name, expected in zip(config.model.observables, exact([2, 1, 3]), strict=True):
        assert abs(found[name][0] - expected) < 3.5 * found[name][1] < 0.02 * abs(expected)


def test_one_compilation_serves_any_number_of_slices_and_protocols(tmp_path):
    """A second one within the timing of a run would spoil its forecast."""
    learn("nestbench_ising", tmp_path, TINY | {"model.size": 4, "model.trajectories": 8})
    assert len(_advance.signatures) == 1

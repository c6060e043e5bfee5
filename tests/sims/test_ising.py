"""Against the exact master equation of a small lattice."""

import itertools

import numpy as np
from support import protocol_of, score

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch
from ga_mpi._workflows.one_run import scorer_for

VALUES = [[2.3, -0.4], [4.1, 0.3], [1.7, 1.2]]


def exact(sweeps, values=VALUES):
    """The mean entropy production and magnetization of 4 × 4 spins, one spin at a time."""
    spins = 2 * np.array([*itertools.product((0, 1), repeat=16)]).reshape(-1, 4, 4) - 1
    near = sum(np.roll(spins, step, axis) for step in (1, -1) for axis in (1, 2))
    index, total = np.arange(len(spins)), spins.sum(axis=(1, 2))
    bonds, chance = (spins * near).sum(axis=(1, 2)) / 2, 1.0 * (index == 0)
    entropy = (bonds[0] - total[0]) / 0.7
    for temperature, field in np.repeat(values, sweeps, axis=0):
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


def test_slopes_agree_with_differences_of_the_master_equation():
    changes = {"model.size": 4, "protocol.duration": 3, "protocol.slices": 3}
    scorer = scorer_for(Team(), load_plan("nestbench_ising", changes))
    batch = Batch.in_equal_slices(np.full(1, 3), np.array([VALUES]), np.array([0.7, 1]))
    found = np.array(
        [scorer.slopes(batch, k, 2048).slopes["entropy_production"] for k in range(16)]
    )
    for control, nudge in enumerate(1e-4 * np.eye(6)[:2].reshape(2, 3, 2)):
        slope = (exact(1, VALUES + nudge)[0] - exact(1, VALUES - nudge)[0]) / 2e-4
        samples = found[:, 0, 0, control]
        assert abs(samples.mean() - slope) < samples.std(ddof=1) < 0.3 * abs(slope)

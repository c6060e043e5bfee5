"""Mixtures, flocks and crystals against a plain all-pairs Euler code, extrapolated to dt = 0."""

import pytest
from hard_cases import assert_meets, case

VALUES = {
    "active_spheres": {
        "r2": (3.428, 0.01),
        "first_r2": (6.86, 0.03),
        "r_dot_e": (0.757, 0.01),
        "work_per_particle": (6.187, 0.016),
        "pair_energy": (0.237, 0.007),
    },
    "mixture": {"msd_A": (21.9, 0.4), "msd_B": (2.54, 0.07), "average_energy": (0.391, 0.002)},
    "flock": {"polar": (0.754, 0.004), "neighbours": (6.92, 0.03)},
    "flock_of_means": {"polar": (0.666, 0.004), "neighbours": (6.48, 0.02)},
    "quorum": {"density": (2.082, 0.014), "mean_speed": (1.556, 0.016)},
    "chasing": {"r2_A": (4.208, 0.01), "r2_B": (1.397, 0.005)},
    "cooling": {
        "pair_energy": (-1.546, 0.014),
        "order": (0.742, 0.006),
        "largest": (0.865, 0.012),
        "neighbours": (2.77, 0.03),
    },
    "moving_pattern": {
        "first_cos": (-0.310, 0.006),
        "average_cos": (-0.156, 0.004),
        "average_sin": (0.197, 0.004),
    },
    "janus": {"pair_energy": (-2.18, 0.02), "work_per_particle": (-1.059, 0.01)},
}


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.slow
def test_a_crowd_meets_its_reference(name):
    assert_meets(case(name, {"model.trajectories": 512}), **VALUES[name])

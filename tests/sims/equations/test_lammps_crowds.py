"""Crowds in one and three dimensions against LAMMPS: `python -m benchmarks.boxes references`."""

import numpy as np
import pytest
from support import score

from benchmarks.boxes import WCA, config_of, mixture

pytestmark = pytest.mark.slow


def assert_agrees(config, axes, time, energy, moved):
    """`moved` is a particle's squared displacement in that time."""
    changes = {"protocol.duration": time, "model.trajectories": 192, "model.dt": None}
    changes["model.observables"] = {"moved": " + ".join(f"({x} - at({x}, 0))^2" for x in axes)}
    found = score(config.replace(changes | {"model.settle": 5 * time}), "linear")
    for name, (right, error) in {"pair_energy": energy, "moved": moved}.items():
        mean, own_error = found[name]
        assert abs(mean - right) < 3.5 * np.hypot(error, own_error) < 0.25 * right, name


def test_a_mixture_in_space():
    assert_agrees(mixture(100), "xyz", 0.2, (0.2611, 0.0032), (0.7198, 0.0027))


def test_rods_on_a_line():
    """They have inertia, since LAMMPS can hold no other motion on a line."""
    rods = config_of(30, 1, 0.8, pair=WCA, coordinates={"x": {"mass": 1}}, temperature="v / 10")
    assert_agrees(rods, "x", 4, (0.1530, 0.0032), (0.4948, 0.0210))

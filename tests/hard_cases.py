"""Configs and checks for equations that are easy to get wrong."""

import numpy as np
import pytest
from support import CASES

import ga_mpi
from sims._expressions import evaluate, parse

TRAP = "k * x^2 / 2"
PLANE = {"x": {}, "y": {}}
slow = pytest.mark.slow


def config(potential, k=(1, 1), duration=1, x=None, protocol=None, **model):
    """The control k goes from one value to another, within bounds that are a little wider."""
    control = {"initial": k[0], "final": k[1], "bounds": [min(k) / 2, 1.5 * max(k)]}
    return {
        "model": {"kind": "equations", "potential": potential, "coordinates": {"x": x or {}}}
        | model,
        "protocol": {"duration": duration, "controls": {"k": control}} | (protocol or {}),
        "objective": {"minimize": "work"},
    }


def cycle(potential, bounds, duration, **model):
    protocol = {"periodic": True, "controls": {k: {"bounds": each} for k, each in bounds.items()}}
    return config(potential, duration=duration, protocol=protocol, **model)


def assert_right(report, warns=None, **expected):
    """Within 1% or 3.5 standard errors, which must be small enough to tell."""
    for name, right in expected.items():
        mean, error = report["observables"][name].values()
        assert abs(mean - right) <= max(3.5 * error, 0.01 * abs(right), 1e-9), name
        assert error < 0.07 * (abs(right) or 1), name
    assert (
        [warns in each for each in report["warnings"]] == [True]
        if warns
        else not report["warnings"]
    )


def linear(content):
    return ga_mpi.evaluate(content, "linear")


def equilibrium_work(potential, before, after):
    """That of one jump."""

    def energy(x, k):
        return evaluate(parse(potential, ["x", "k"]), {"x": x, "k": k})

    x = np.linspace(-8, 8, 16_001)
    return np.average(energy(x, after) - energy(x, before), weights=np.exp(-energy(x, before)))


def case(name, changes=None, protocol="linear"):
    return ga_mpi.evaluate(ga_mpi.load_config(CASES / f"{name}.yaml", changes), protocol)


def assert_meets(report, **expected):
    """Each is a value with its error. Within 3.5 combined errors and 0.3%, and without warnings."""
    for name, (right, known_to) in expected.items():
        mean, error = report["observables"][name].values()
        assert abs(mean - right) <= 3.5 * np.hypot(error, known_to) + 0.003 * abs(right), name
        assert error < max(0.05 * abs(right), 2 * known_to), name
    assert not report["warnings"]

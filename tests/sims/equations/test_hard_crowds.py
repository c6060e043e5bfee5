"""Crowds that are easy to get wrong, each with its right value.

The values are closed forms, unless a comment says otherwise.
"""

import numpy as np
import pytest
from hard_cases import PLANE, assert_right, config, linear, slow

import ga_mpi


@slow
def test_a_box_wraps_positions_but_not_displacements():
    observables = {"strip": "integral((x > 0) * (x < 1))", "was_left": "at(x < 1, duration / 2)"}
    observables |= {"moved": "x - at(x, 0)", "far": "(at(x, duration) - at(x, 0)) / 2 > 1"}
    model = {"particles": 16, "box": [8, 8], "pair": {"potential": "k * (1 - r)^2", "cutoff": 1}}
    model |= {"coordinates": {"x": {"force": 15}, "y": {}}, "observables": observables, "settle": 2}
    report = ga_mpi.evaluate(config(0, (20, 20), trajectories=512, **model), "final_jump")
    assert_right(report, "far is 1 on all", strip=0.125, was_left=0.125, moved=15, far=1)


@slow
def test_a_crowd_in_a_trap_that_time_and_a_process_drag():
    """Pair forces cancel, so each particle costs what a lone one does."""
    model = {
        "particles": 3,
        "pair": {"potential": "5 * (1 - r)^2", "cutoff": 1},
        "coordinates": PLANE,
    }
    model |= {"settle": 4, "trajectories": 2000}
    report = ga_mpi.evaluate(
        config("k * ((x - 2*t)^2 + y^2) / 2", duration=5, **model), "final_jump"
    )
    assert_right(report, work_per_particle=16.03, heat=3 * 14.05)
    model |= {
        "processes": {"z": {"drift": "-z", "noise": "sqrt(2)"}},
        "pair": {"potential": 0, "cutoff": 1},
    }
    report = ga_mpi.evaluate(config("k * ((x - z)^2 + y^2) / 2", duration=4, **model), "final_jump")
    assert_right(report, process_work=6, heat=6)


@slow
def test_a_magnetic_field_does_no_work_on_a_crowd():
    x, y = ({"mass": 1, "friction": 0.2, "force": force} for force in ("5 * y_dot", "-5 * x_dot"))
    model = {"particles": 4, "box": [6, 6], "pair": {"potential": "20 * (1 - r)^2", "cutoff": 1}}
    model |= {
        "coordinates": {"x": x, "y": y},
        "temperature": "k",
        "settle": 20,
        "trajectories": 3000,
    }
    content = config(0, duration=10, observables={"v2": "(x_dot^2 + y_dot^2) / 2"}, **model)
    assert_right(ga_mpi.evaluate(content, "final_jump"), heat=0, v2=1)


@pytest.mark.parametrize("cutoff", [30, 1e3, 1e5])
@slow
def test_a_long_cutoff(cutoff):
    """The virial theorem gives 2 + (N − 1) for this pair potential."""
    model = {
        "particles": 8,
        "pair": {"potential": "-2 * log(r)", "cutoff": "rc"},
        "coordinates": PLANE,
    }
    model |= {"parameters": {"rc": cutoff}, "observables": {"r2": "x^2 + y^2"}, "settle": 6}
    assert_right(
        ga_mpi.evaluate(config("k * (x^2 + y^2) / 2", trajectories=256, **model), "final_jump"),
        r2=9,
    )


def test_the_cap_on_a_pair_force_follows_the_step():
    model = ga_mpi.load_config("soft_crowd").model
    halved = model.model_copy(update={"dt": model.dt / 2})
    assert halved._constants_of_step()["#cap"] > 1.1 * model._constants_of_step()["#cap"] > 0


@slow
def test_hertzian_pairs():
    """One jump does the work ⟨ΔU⟩, which for two particles is one integral."""
    pair = {"potential": "k * (1 - r/0.9)^2.5", "cutoff": 0.9}
    model = {"particles": 2, "box": [2, 2], "coordinates": PLANE, "pair": pair, "settle": 0.5}
    r = np.linspace(0, 0.9, 2001)
    shape = (1 - r / 0.9) ** 2.5
    weights = 2 * np.pi * r * np.exp(-5 * shape)
    work = 7 * np.trapezoid(weights * shape, r) / (4 - np.pi * 0.81 + np.trapezoid(weights, r))
    content = config(0, (5, 12), 0.01, trajectories=20_000, **model)
    assert_right(ga_mpi.evaluate(content, "final_jump"), work=work)


@slow
def test_high_powers_in_large_units():
    pair = {"potential": "134.55 * ((sigma/r)^50 - (sigma/r)^49)", "cutoff": "50/49 * sigma"}
    model = {
        "particles": 4,
        "pair": pair,
        "parameters": {"sigma": 10},
        "settle": 1,
        "trajectories": 128,
    }
    model |= {
        "coordinates": {x: {"friction": "1 / sigma^2"} for x in "xy"},
        "observables": {"r2": "(x^2 + y^2) / sigma^2"},
    }
    mean, error = ga_mpi.evaluate(
        config("k * (x^2 + y^2) / (2 * sigma^2)", (4, 4), 0.1, **model), "final_jump"
    )["observables"]["r2"].values()
    assert abs(mean - 1.17) < 3 * np.hypot(error, 0.05) < 0.2  # as for σ = 1


@slow
def test_a_power_of_a_square_in_the_pair_potential():
    pair = {"potential": "50 * ((1 - r)^2)^1.25", "cutoff": 1}
    model = {"particles": 4, "coordinates": PLANE, "settle": 4, "trajectories": 64}
    plain = pair | {"potential": "50 * (1 - r)^2.5"}
    found, right = (
        linear(config("k * (x^2 + y^2) / 2", (1, 2), 0.1, pair=each, **model))["objective"]
        for each in (pair, plain)
    )
    assert found["mean"] == pytest.approx(right["mean"], abs=right["stderr"])


@pytest.mark.slow
def test_particles_that_pass_each_other_on_a_line_stay_finite_and_their_heat_is_doubted():
    sums = {"push": {"sum": "-4 * (1.3 - r)^2 * dx / r", "within": 1.3}}
    crowd = {"particles": 6, "space": ["x"], "neighbours": sums, "settle": 0}
    content = config("k * x^2", x={"force": "push", "start": 0}, duration=0.2, **crowd)
    report = ga_mpi.evaluate(content, "linear")
    assert np.isfinite(report["observables"]["heat"]["mean"])
    assert "jumps as two particles pass each other" in report["warnings"][0]

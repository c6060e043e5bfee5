"""Starts and cycles that are easy to get wrong, each with its right value.

The values are closed forms, unless a comment says otherwise.
"""

import numpy as np
import pytest
from hard_cases import PLANE, TRAP, assert_right, config, cycle, linear, slow
from scipy import special
from scipy.integrate import quad
from support import protocol_of

import ga_mpi


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (config(TRAP, x={"friction": "1 + 3 * (x > 0)"}), r"x\.friction: jumps near x"),
        (config(TRAP, x={"friction": "2 + sign(x_dot)", "mass": 1}), "jumps near x_dot"),
        (config(f"{TRAP} + floor(x) / 10"), "potential: jumps near x"),
        (config(f"{TRAP} + tanh(1e9 * x)"), "force on x is too abrupt"),
        (
            config(TRAP, x={"force": "sqrt(1 - x)", "start": 0}),
            r"x\.force: sqrt in it is not finite at x = 1",
        ),
        (config("k * cos(x) - x", x={"period": "2*pi"}), "potential: is not periodic on the ring"),
        (config(TRAP, observables={"a": "at(x, 2)"}), "outside a protocol"),
        (config(TRAP, observables={"a": "at(x, k)"}), "cannot depend on k"),
        (
            config(TRAP, x={"force": "s"}, processes={"s": {"flip_rate": 1, "start": 0}}, settle=1),
            "a flip is ±1",
        ),
        (
            config(
                0,
                (3, 3),
                coordinates=PLANE,
                particles=2,
                box=[4, 4],
                settle=1,
                pair={"potential": "k * (r < 1)", "cutoff": 1.5},
            ),
            r"pair\.potential: jumps near r = 1",
        ),
    ],
)
def test_what_no_step_can_feel_is_refused(content, message):
    with pytest.raises(ga_mpi.InputError, match=message):
        linear(ga_mpi.load_config(content, {"model.method": "langevin"}))


@slow
def test_a_steep_rise_is_resolved():
    model = {"observables": {"right": "x > 0"}, "trajectories": 8000}
    assert_right(
        linear(config(f"{TRAP} + tanh(100 * x)", duration=0.3, **model)), right=0.121, heat=0
    )


@slow
def test_a_friction_of_the_velocity_keeps_maxwells_distribution():
    model = {"observables": {"x2": "x^2", "v2": "x_dot^2"}, "trajectories": 50_000}
    content = config(TRAP, duration=10, x={"mass": 1, "friction": "1 + x_dot^2"}, **model)
    assert_right(linear(content), heat=0, x2=1, v2=1)


@slow
def test_a_second_well_beyond_a_high_barrier_in_two_dimensions():
    model = {"coordinates": PLANE, "observables": {"right": "x > 0", "bond": "200 * (y - x)^2"}}
    content = config(
        "60 * (x^2 - 1)^2 + 100 * (y - x)^2 - (k - 1) * x",
        (1, 2),
        0.1,
        **model,
        trajectories=20_000,
    )
    assert_right(linear(content), right=0.5, bond=1)


@pytest.mark.slow
def test_a_steep_wall_in_two_dimensions_spoils_neither_the_start_nor_the_step():
    """The height is by quadrature. The wall's curvature at 5 kT asks for a step of 1e-4."""
    potential = "8 * exp(-10.5 * x) + 2.8 * k * x + 0.3 * (y - sin(x))^2"
    model = {"coordinates": PLANE, "observables": {"height": "at(x, 0)"}, "trajectories": 20_000}
    content = config(potential, (1, 1), 0.01, **model)
    x = np.linspace(-1, 10, 20_001)
    height = np.average(x, weights=np.exp(-8 * np.exp(-10.5 * x) - 2.8 * x))
    assert_right(linear(content), height=height)
    assert ga_mpi.load_config(config(potential, (1, 1), 2, **model)).model.dt > 3e-5


@pytest.mark.slow
@pytest.mark.parametrize("stiffness", [1e4, 1e8])
def test_stiff_bonds(stiffness):
    potential = "k * (x^4 + y^4 + z^4) / 100 + K * ((y - x)^2 + (z - y)^2) / 2"
    model = {
        "coordinates": PLANE | {"z": {}},
        "parameters": {"K": stiffness},
        "trajectories": 20_000,
    }
    model["observables"] = {"bond": "K * (y - x)^2", "x2": "x^2"}
    assert_right(linear(config(potential, duration=0.01 / stiffness, **model)), bond=1, x2=1.951)


def test_a_start_that_hops_too_slowly_draws_a_warning():
    model = {"observables": {"right": "x > 0"}, "settle": 10, "method": "langevin"}
    assert_right(linear(config("10 * (x^2 - 1)^2", x={"force": "k"}, **model)), "have not settled")


@slow
def test_a_slow_cycle_settles_for_long_enough():
    """The work is from a master equation."""
    content = ga_mpi.load_config(
        cycle("E * (x^2 - 1)^2 - f * x", {"E": [6, 14], "f": [-2, 6]}, 2, trajectories=8000)
    )
    report = ga_mpi.evaluate(content, protocol_of(content, [0, 1.8, 2], [[6, -0.5], [6, -2]]))
    mean, error = report["observables"]["work"].values()
    assert abs(mean - 0.061) < 3.5 * error < 0.025
    assert not report["warnings"]


def test_the_distance_of_one_period():
    observables = {"travelled": "x - at(x, 0)", "place": "x"}
    bounds = {"a": [0, 1], "f": [1, 3]}
    content = ga_mpi.load_config(
        cycle("-a * cos(x)", bounds, 1, x={"force": "f", "start": 0}, observables=observables)
    )
    report = ga_mpi.evaluate(content, protocol_of(content, [0, 1], [[0, 2]]))
    assert_right(report, "place: grows while trajectories settle", travelled=2)


@pytest.mark.parametrize(
    ("x", "method"),
    [({"period": 1}, "exact"), ({"period": 1}, "langevin"), ({"start": "uniform(0, 1)"}, None)],
)
@slow
def test_a_ratchet_that_stands_still_has_no_current(x, method):
    potential = "A * (sin(2*pi*x) + sin(4*pi*x) / 4)"
    model = {"x": x, "method": method, "observables": {"v": "x - at(x, 0)"}}
    assert_right(linear(cycle(potential, {"A": [0, 5]}, 0.1, **model)), v=0)


def test_the_current_on_a_tilted_ring_needs_no_settle():
    """Stratonovich's formula for the mean velocity."""
    from scipy.special import i0

    integral = quad(lambda y: np.exp(-1.5 * y) * i0(4 * np.sin(y / 2)), 0, 2 * np.pi)[0]
    model = {"observables": {"v": "(x - at(x, 0)) / duration"}, "trajectories": 10_000}
    content = config("-k * cos(x)", (2, 2), 3, {"period": "2*pi", "force": 1.5}, **model)
    assert_right(linear(content), v=-np.expm1(-3 * np.pi) / integral)


def test_two_coupled_rings_start_in_equilibrium():
    rings = {"x": {"period": "2*pi"}, "y": {"period": "2*pi"}}
    model = {"coordinates": rings, "observables": {"c": "at(cos(x - y), 0)"}, "trajectories": 8000}
    report = linear(config("-k * cos(x - y)", (1.3, 1.3), 0.01, **model))
    assert_right(report, c=special.i1(1.3) / special.i0(1.3))

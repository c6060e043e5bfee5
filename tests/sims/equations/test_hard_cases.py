"""Ordinary equations that are easy to get wrong, each with its right value.

The values are closed forms, unless a comment says otherwise.
"""

import numpy as np
import pytest
from scipy.integrate import quad
from support import learn, protocol_of

import ga_mpi
from ga_mpi._commands import main
from ga_mpi._config import dump_yaml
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


@pytest.mark.parametrize("method", ["exact", "langevin"])
def test_a_process_in_the_potential_does_work(method):
    process = {"y": {"drift": "-y", "noise": "sqrt(2)"}}
    flow = {"flow": "integral(heat_flow)"}
    model = {"processes": process, "observables": flow, "method": method, "trajectories": 20_000}
    assert_right(
        linear(config("k * (x - y)^2 / 2", duration=10, **model)), heat=5, flow=5, process_work=5
    )


@pytest.mark.parametrize(
    ("model", "book"),
    [
        (
            {"processes": {"t": {"drift": 1, "start": 0}}, "x": {"start": "normal()"}},
            "process_work",
        ),
        ({"method": "langevin"}, "work"),
        ({"method": "exact"}, "work"),
    ],
    ids=["a clock", "t", "t, exactly"],
)
def test_a_trap_that_time_drags(model, book):
    content = config("k * (x - 2*t)^2 / 2", duration=5, trajectories=20_000, **model)
    assert_right(linear(content), heat=14.05, **{book: 16.03})


@pytest.mark.parametrize(("rate", "heat_is_zero"), [("2 * exp(k * s * x)", True), ("2", False)])
@slow
def test_flips_exchange_heat_only_if_they_keep_detailed_balance(rate, heat_is_zero):
    """Otherwise ⟨s x⟩ = −k / (1 + 2 × 2), and each flip costs −2 k s x."""
    model = {"processes": {"s": {"flip_rate": rate}}, "settle": 8, "trajectories": 20_000}
    right = 0 if heat_is_zero else 3 * 2 * 2 * 0.64 / 5
    assert_right(
        linear(config("x^2 / 2 + k * s * x", (0.8, 0.8), 3, **model)),
        heat=right,
        process_work=right,
    )


def test_heat_flow_at_a_kink():
    model = {"observables": {"q": "integral(heat_flow)"}, "trajectories": 20_000}
    assert_right(linear(config("k * abs(x)", (2, 2), **model)), q=0)


@pytest.mark.parametrize("step", [0, pytest.param(1, marks=slow)])
def test_heat_flow_with_a_weight_is_a_stratonovich_integral(step):
    observables = {"hot": "integral(-heat_flow * (x > 1))", "entropy": "integral(heat_flow / T)"}
    model = {"definitions": {"T": f"1 + {step} * (x > 1)"}, "temperature": "T", "settle": 8}
    model |= {"observables": observables | {"right": "x > 1"}, "trajectories": 20_000}
    right = 0.1356 if step else 0.1587  # p ∝ exp(−∫ U′/T) / T
    assert_right(linear(config(TRAP, duration=10, **model)), hot=0, entropy=0, right=right)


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


def test_a_steep_wall_in_two_dimensions_spoils_neither_the_start_nor_the_step():
    """The height is by quadrature. The wall's curvature at 5 kT asks for a step of 1e-4."""
    potential = "8 * exp(-10.5 * x) + 2.8 * k * x + 0.3 * (y - sin(x))^2"
    model = {"coordinates": PLANE, "observables": {"height": "at(x, 0)"}, "trajectories": 20_000}
    content = config(potential, (1, 1), 0.01, **model)
    x = np.linspace(-1, 10, 20_001)
    height = np.average(x, weights=np.exp(-8 * np.exp(-10.5 * x) - 2.8 * x))
    assert_right(linear(content), height=height)
    assert ga_mpi.load_config(config(potential, (1, 1), 2, **model)).model.dt > 3e-5


@pytest.mark.parametrize("stiffness", [1e4, pytest.param(1e8, marks=slow)])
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


@pytest.mark.parametrize("x", [{"period": 1}, {"start": "uniform(0, 1)"}])
@slow
def test_a_ratchet_that_stands_still_has_no_current(x):
    potential = "A * (sin(2*pi*x) + sin(4*pi*x) / 4)"
    assert_right(
        linear(cycle(potential, {"A": [0, 5]}, 0.1, x=x, observables={"v": "x - at(x, 0)"})), v=0
    )


def test_the_current_on_a_tilted_ring_needs_no_settle():
    """Stratonovich's formula for the mean velocity."""
    from scipy.special import i0

    integral = quad(lambda y: np.exp(-1.5 * y) * i0(4 * np.sin(y / 2)), 0, 2 * np.pi)[0]
    model = {"observables": {"v": "(x - at(x, 0)) / duration"}, "trajectories": 10_000}
    content = config("-k * cos(x)", (2, 2), 3, {"period": "2*pi", "force": 1.5}, **model)
    assert_right(linear(content), v=-np.expm1(-3 * np.pi) / integral)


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


@pytest.mark.parametrize("clock", [{}, {"processes": {"t": {"drift": 1, "start": 0}}}])
@slow
def test_a_fast_drive(clock):
    x = {"force": "10 * cos(200*pi*t)", "start": "normal()"}
    content = config(TRAP, duration=2, x=x, observables={"mean": "x"}, trajectories=2048, **clock)
    assert_right(linear(content), mean=0, heat=100)


@pytest.mark.parametrize("method", ["exact", "langevin"])
def test_snapshots_and_a_drive(method):
    """The mean lags behind a cosine, and the mean squared displacement is that of the trap."""
    observables = {"msd": "(x - at(x, duration / 4))^2", "midway": "at(x, duration / 2)"}
    model = {"observables": observables, "method": method, "trajectories": 40_000}

    def mean(t):
        return 3 * (2 * np.cos(5 * t) + 5 * np.sin(5 * t) - 2 * np.exp(-2 * t)) / 29 - 1.5 * (
            1 - np.exp(-2 * t)
        )

    report = linear(config(TRAP, (2, 2), 1.2, {"force": "3 * cos(5 * t) - 3"}, **model))
    assert_right(report, midway=mean(0.6), msd=1 - np.exp(-1.8) + (mean(1.2) - mean(0.3)) ** 2)


def test_time_runs_on_during_a_hold_and_a_declared_name_wins():
    observables = {"clock": "t", "length": "duration", "late": "at(t, duration + 0.2)"}
    content = config(TRAP, duration=2, protocol={"hold": 0.5}, observables=observables)
    assert_right(linear(content), clock=2.5, length=2, late=2.2)
    content["model"]["parameters"] = {"t": 7, "duration": 1}
    assert_right(linear(content), clock=7, length=1, late=7)


@slow
def test_a_v_shaped_trap():
    assert_right(linear(config("k * abs(x)", (10, 20), 10, trajectories=4096)), work=0.694)


@slow
def test_fast_flips_cannot_pass_for_a_feasible_protocol(tmp_path):
    flips = {"s": {"flip_rate": "k * (s < 0) + 200 * (s > 0)", "start": -1}}
    content = config("x^2 / 2", (0, 0), 2, {"force": "s", "start": 0}, processes=flips)
    changes = {
        "protocol.controls.k.bounds": [0, 10],
        "protocol.slices": 10,
        "search.generations": 3,
    }
    changes |= {"model.observables": {"bound": "integral(s > 0) / 2", "dose": "integral(k)"}}
    changes |= {"objective": {"minimize": "dose", "subject_to": {"bound": [0.06, 1]}}}
    result = learn(content, tmp_path, changes | {"search.refine": False}).result
    assert not result["feasible"]
    assert 0 < result["observables"]["bound"]["mean"] < 0.0485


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
    at = model.values(np.ones(2))
    halved = model.model_copy(update={"dt": model.dt / 2})
    assert model._more_constants(at)["#core"] > 1.5 * halved._more_constants(at)["#core"] > 0


@slow
def test_hertzian_pairs():
    pair = {"potential": "k * (1 - r/0.9)^2.5", "cutoff": 0.9}
    content = config(
        0,
        (50, 100),
        coordinates=PLANE,
        particles=36,
        box=[5, 5],
        pair=pair,
        settle=0.3,
        trajectories=32,
    )
    assert 17.4 < linear(content)["objective"]["mean"] < 55.9


@pytest.mark.parametrize(
    "written",
    [
        "(max(0, x - 1) / 0.5)^2.5",
        "1 / (1 + exp(-30 * x))",
        pytest.param("1 / (1 + exp(-900 * x)) / 10", marks=slow),
        pytest.param("log(cosh(40 * x)) / 40 + 1 / cosh(30 * x)^2", marks=slow),
        pytest.param("(x > 0) * x^1.5 + (x^2)^1.25", marks=slow),
    ],
)
def test_terms_whose_parts_are_not_finite(written):
    """Boltzmann's weights must stay while the controls are held."""
    report = ga_mpi.evaluate(
        config(f"{TRAP} + {written}", (1, 2), 0.3, trajectories=8000), "final_jump"
    )
    assert_right(report, heat=0, work=equilibrium_work(f"{TRAP} + {written}", 1, 2))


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


@slow
def test_a_temperature_that_touches_zero():
    phase = {"phase": {"drift": 3, "noise": 0.1, "start": "uniform(0, 2*pi)"}}
    model = {"temperature": "1 + cos(phase)", "processes": phase, "settle": 5, "trajectories": 8000}
    assert_right(linear(config(TRAP, observables={"x2": "x^2"}, **model)), x2=1)


def test_noise_that_is_a_root():
    model = {"processes": {"y": {"drift": "1 - y", "noise": "sqrt(y)", "start": 1}}, "settle": 6}
    model |= {"observables": {"mean": "y", "square": "y^2"}, "trajectories": 30_000}
    assert_right(linear(config(TRAP, x={"force": "y"}, **model)), mean=1, square=1.5)


@slow
def test_a_logarithmic_wall():
    assert_right(linear(config(f"{TRAP} - log(x)", (1, 2), trajectories=20_000)), work=0.825)


@slow
def test_a_colloid_above_a_wall_in_si_units():
    """The height is by quadrature."""
    model = {"temperature": 4.1e-21, "observables": {"height": "x"}, "trajectories": 20_000}
    content = config(
        "1e-19 * exp(-x / 4e-8) + k * x",
        (4e-14, 4e-14),
        2,
        {"friction": "1.9e-8 * (1 + 1e-6 / x)"},
        **model,
    )
    assert_right(linear(content), height=2.33e-7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            config(TRAP, observables={"a": "log(x)"}),
            r"observables\.a: log in it is not finite at x = -",
        ),
        (
            config("x^2 + (1 - k) * x^4", (1, 1.2), 3),
            "runs off to infinity|not finite at .*x = ",
        ),
    ],
)
@slow
def test_a_result_that_is_not_finite_is_a_failure_with_its_place(
    tmp_path, capsys, content, message
):
    with pytest.raises(ga_mpi.RunError, match=message):
        linear(content)
    (tmp_path / "c.yaml").write_text(dump_yaml(content))
    assert main(["evaluate", str(tmp_path / "c.yaml"), "--protocol=linear"]) == 1


def test_a_step_that_the_user_gave_stays_and_draws_a_warning():
    content = config("k * abs(x)", (10, 20), 10, trajectories=256, dt=0.01)
    assert any("a shorter time step changes work" in each for each in linear(content)["warnings"])


@pytest.mark.parametrize("potential", ["k * (abs(x)^n)^2", "k * (x^2)^n / (2 / x^2)^0.7 - n^-x^2"])
def test_what_is_printed_parses_back(potential):
    model = ga_mpi.load_config(config(f"{potential} + x^2", parameters={"n": 1.3})).model
    at = {"x": 0.7, "k": 1.9, "n": 1.3}
    printed = model.explanation()[0].removeprefix("U = ")
    assert evaluate(parse(printed, at), at) == pytest.approx(
        evaluate(parse(f"{potential} + x^2", at), at)
    )


def test_a_mean_that_few_trajectories_carry_and_an_event_that_none_sees():
    observables = {"weight": "exp(-work)", "error": "x > 99"}
    content = config("(x - 4.5 * k)^2 / 2", (1, 2), observables=observables, trajectories=10_000)
    for seed in range(5):
        warnings = " ".join(ga_mpi.evaluate(content | {"seed": seed}, "initial_jump")["warnings"])
        assert "a few trajectories carry the mean of weight" in warnings
        assert "error is 0 on all 10000 trajectories" in warnings
        assert "below 0.0003" in warnings

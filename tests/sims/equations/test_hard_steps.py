"""Drives, walls and steps that are easy to get wrong, each with its right value.

The values are closed forms, unless a comment says otherwise.
"""

import numpy as np
import pytest
from hard_cases import TRAP, assert_right, config, equilibrium_work, linear, slow
from support import learn

import ga_mpi
from ga_mpi._commands import main
from ga_mpi._config import dump_yaml
from sims._expressions import evaluate, parse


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


@pytest.mark.slow
@pytest.mark.parametrize(
    "written",
    [
        "(max(0, x - 1) / 0.5)^2.5",
        "1 / (1 + exp(-30 * x))",
        "1 / (1 + exp(-900 * x)) / 10",
        "log(cosh(40 * x)) / 40 + 1 / cosh(30 * x)^2",
        "(x > 0) * x^1.5 + (x^2)^1.25",
    ],
)
def test_terms_whose_parts_are_not_finite(written):
    """Boltzmann's weights must stay while the controls are held."""
    report = ga_mpi.evaluate(
        config(f"{TRAP} + {written}", (1, 2), 0.3, trajectories=8000), "final_jump"
    )
    assert_right(report, heat=0, work=equilibrium_work(f"{TRAP} + {written}", 1, 2))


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

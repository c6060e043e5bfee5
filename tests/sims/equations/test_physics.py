"""Equations against the built-in exact solvers and closed forms. No parameter is 1."""

import numpy as np
import pytest
from support import protocol_of, score

import ga_mpi

ABP = {
    "potential": "kappa * (x^2 + y^2) / 2",
    "coordinates": {"x": {"force": "lambda * cos(theta)"}, "y": {"force": "lambda * sin(theta)"}},
    "processes": {"theta": {"noise": "sqrt(2)", "start": "uniform(0, 2*pi)"}},
    "observables": {"r2": "x^2 + y^2"},
    "settle": 3,
}
ODD = {"diffusion": 0.7, "mobility": 1.3, "persistence_time": 0.4, "active_diffusion": 1.7}
AOUP = {
    "parameters": {"D": 0.7, "mu": 1.3, "tau": 0.4, "D1": 1.7},
    "potential": "alpha * r^2 / 2",
    "temperature": "D / mu",
    "coordinates": {"r": {"friction": "1 / mu", "force": "v / mu"}},
    "processes": {"v": {"drift": "-v / tau", "noise": "sqrt(2 * D1) / tau"}},
}
SAMPLED = {"trajectories": 100_000}


def config(model, controls, duration=0.8, **more):
    keys = ("initial", "final", "bounds")
    controls = {name: dict(zip(keys, each, strict=True)) for name, each in controls.items()}
    protocol = {"duration": duration, "controls": controls, **more}
    content = {"model": {"kind": "equations", **model}, "protocol": protocol}
    return ga_mpi.load_config(content | {"objective": {"minimize": "work"}})


def random_protocol(config, seed):
    rng, setting = np.random.default_rng(seed), config.setting
    times = [0, *np.sort(rng.uniform(0, setting.duration, 4)), setting.duration]
    return protocol_of(
        config, times, rng.uniform(setting.lower, setting.upper, (5, len(setting.lower)))
    )


def assert_within_errors(found, expected, bias=0.002):
    assert 0 < found[1] < 0.03 * max(abs(expected), 1)
    assert abs(found[0] - expected) < 3.5 * found[1] + bias * abs(expected)


@pytest.mark.parametrize("seed", range(2))
def test_the_papers_active_particle(seed):
    ours = config(ABP | SAMPLED, {"kappa": (3, 2, [1, 7]), "lambda": (4, 6, [0, 11])})
    exact = ga_mpi.load_config("abp_engine", {"protocol": ours.to_dict()["protocol"]})
    protocol = random_protocol(ours, seed)
    found, expected = score(ours, protocol), score(exact, protocol)
    for name in ("work", "r2"):
        assert_within_errors(found[name], expected[name][0])


@pytest.mark.parametrize("seed", range(2))
def test_the_papers_ornstein_uhlenbeck_particle_by_both_methods(seed):
    linear = config(AOUP, {"alpha": (2, 4, [0.5, 5])})
    changes = {"protocol": linear.to_dict()["protocol"], "model": {"kind": "aoup", **ODD}}
    protocol = random_protocol(linear, seed)
    expected = score(ga_mpi.load_config("aoup_heat", changes), protocol)
    solved, sampled = (
        score(linear, protocol),
        score(linear.replace({"model.trajectories": 1e5}), protocol),
    )
    for name in ("work", "heat"):
        assert solved[name] == pytest.approx(expected[name], rel=1e-9)
        assert_within_errors(sampled[name], expected[name][0])


@pytest.mark.parametrize("inertia", [{}, {"mass": 0.6}])
def test_jarzynskis_equality_across_a_barrier(inertia):
    model = {
        "potential": "5 * (x^2 - 1.2)^2 - c * x",
        "temperature": 0.8,
        "coordinates": {"x": {"friction": 1.7, **inertia}},
        "observables": {"weight": "exp(-work / 0.8)"},
    }
    x = np.linspace(-3, 3, 6001)
    before, after = (np.exp(-(5 * (x**2 - 1.2) ** 2 - c * x) / 0.8).sum() for c in (-0.5, 0.9))
    found = score(config(model | SAMPLED, {"c": (-0.5, 0.9, [-1, 1])}), "linear")
    assert_within_errors(found["weight"], after / before)


def test_equipartition_with_inertia_and_two_coupled_coordinates():
    model = {
        "potential": "c * x^4 + 1.3 * (y - x)^2",
        "temperature": 0.7,
        "coordinates": {"x": {"mass": 2.5, "friction": 0.4}, "y": {"friction": 1.6}},
        "observables": {
            "kinetic": "2.5 * x_dot^2",
            "quartic": "4 * c * x^4",
            "spring": "2.6 * (y - x)^2",
        },
    }
    found = score(config(model | SAMPLED, {"c": (1.5, 1.5, [1, 2])}, 3), "linear")
    for name in ("kinetic", "quartic", "spring"):
        assert_within_errors(found[name], 0.7)


def test_the_first_law_against_the_baths_own_account():
    """`heat` is what the first law leaves. The bath takes γ (v² − T/m) on average."""
    model = {
        "potential": "0.3 * x^4 + c * x^2",
        "temperature": 0.7,
        "coordinates": {"x": {"mass": 1.4, "friction": 0.9, "force": "1.1 * sin(2 * x) + c"}},
        "observables": {
            "bath": "integral(0.9 * (x_dot^2 - 0.7 / 1.4))",
            "flow": "integral(heat_flow)",
        },
        "settle": 12,
    }
    found = score(config(model | SAMPLED, {"c": (0.5, 6, [0, 6])}, 2), "initial_jump")
    assert found["flow"] == pytest.approx(found["heat"], rel=1e-4)
    assert abs(found["heat"][0] - found["bath"][0]) < 3.5 * np.hypot(
        found["heat"][1], found["bath"][1]
    )
    assert found["heat"][0] > 50 * found["heat"][1]


@pytest.mark.slow
def test_a_run_and_tumble_particle():
    speed, rate, k, friction, temperature = 2.3, 0.8, 1.9, 1.4, 0.3
    model = {
        "potential": "k * x^2 / 2",
        "temperature": temperature,
        "coordinates": {"x": {"friction": friction, "force": f"{speed * friction} * s"}},
        "processes": {"s": {"flip_rate": rate}},
        "observables": {"x2": "x^2"},
        "settle": 5,
    }
    relaxation = k / friction
    expected = temperature / k + speed**2 / (relaxation * (relaxation + 2 * rate))
    assert_within_errors(
        score(config(model | SAMPLED, {"k": (k, k, [1, 2])}), "linear")["x2"], expected
    )


def test_a_bath_with_memory():
    """A hidden coordinate on a spring. After a jump of the trap, the mean has two exponentials."""
    k, spring, friction, hidden, jump, t = 1.7, 2.2, 0.6, 3.1, 1.8, 0.9
    model = {
        "potential": f"{k} * (x - c)^2 / 2 + {spring} * (x - z)^2 / 2",
        "temperature": 0.4,
        "coordinates": {"x": {"friction": friction}, "z": {"friction": hidden}},
        "observables": {"mean": "x"},
    }
    total, product = (k + spring) / friction + spring / hidden, k * spring / friction / hidden
    slow, fast = (total + np.array([-1, 1]) * np.sqrt(total**2 - 4 * product)) / 2
    share = (fast - k / friction) / (fast - slow)
    expected = jump * (1 - share * np.exp(-slow * t) - (1 - share) * np.exp(-fast * t))
    exact = config(model, {"c": (0, jump, [0, 2])}, 0.4, hold=t - 0.4)
    assert score(exact, "initial_jump")["mean"][0] == pytest.approx(expected, rel=1e-9)
    assert_within_errors(
        score(exact.replace({"model.trajectories": 1e5}), "initial_jump")["mean"], expected
    )


def test_a_friction_that_varies_keeps_boltzmanns_weights():
    model = {
        "potential": "c * x^2 / 2",
        "temperature": 0.6,
        "coordinates": {"x": {"friction": "1.5 + tanh(2 * x)"}},
        "observables": {"mean": "x + 1"},
    }
    assert_within_errors(
        score(config(model | SAMPLED, {"c": (2, 2, [1, 2])}, 3), "linear")["mean"], 1
    )


@pytest.mark.parametrize(
    ("length", "energy", "time", "offset"),
    [(2e-9, 4.1e-21, 3e-6, 0), (1e7, 1e20, 1e9, 0), (1, 1, 1, 3e6)],
)
@pytest.mark.parametrize("shape", ["u^2 / 2", "(u^2 - 1)^2"])
@pytest.mark.slow
def test_units_and_an_offset_spoil_nothing(length, energy, time, offset, shape):
    def work(length, energy, time, offset):
        model = {
            "parameters": {"L": length, "kT": energy, "tau": time},
            "definitions": {"u": "(x - c) / L"},
            "potential": f"2.5 * kT * {shape}",
            "temperature": "kT",
            "coordinates": {"x": {"friction": "kT * tau / L^2"}},
        }
        control = {"c": (offset, offset + length, [offset, offset + 2 * length])}
        return np.array(score(config(model, control, 0.5 * time), "linear")["work"]) / energy

    (mean, error), (expected, _) = work(length, energy, time, offset), work(1, 1, 1, 0)
    assert mean == pytest.approx(expected, rel=1e-6, abs=4 * error)


def test_half_of_the_particles_start_in_each_well_however_high_the_barrier():
    changes = {
        "protocol.hold": None,
        "protocol.controls.c1": {"fixed": 40},
        "model.trajectories": 1e4,
    }
    assert_within_errors(
        score(ga_mpi.load_config("nestbench_erasure", changes), "linear")["error"], 0.5
    )

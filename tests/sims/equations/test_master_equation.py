"""The exact method for one coordinate and for flips, against closed forms and trajectories."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import assert_same_run, flags, launch, learn, protocol_of, score

import ga_mpi
from analysis._cli import main
from benchmarks.yardstick_problems import PULLED_WELL, QUARTIC_ERASURE
from ga_mpi._checks.confirmation import _expected_error
from ga_mpi._config import load_plan
from ga_mpi._scoring import problem_of
from ga_mpi._scoring.gradients import ExactGradients
from sims._equations.master.model import MasterEquation

WELL = "1.3 * (x^2 - 1)^2 - 2 * c * x"
TWO_LEVELS = {
    "potential": "c * (1 + s) / 2",
    "coordinates": {},
    "processes": {"s": {"flip_rate": "1 / (1 + exp(-s * c))"}},
}


def config(goal="work", ends=(0.2, 0.9), protocol=None, **model):
    protocol = {"duration": 0.8} | (protocol or {})
    control = {} if protocol.get("periodic") else {"initial": ends[0], "final": ends[1]}
    return {
        "model": {"kind": "equations", "potential": WELL, "coordinates": {"x": {}}} | model,
        "protocol": {"controls": {"c": control | {"bounds": [0, 1.5]}}} | protocol,
        "objective": {"minimize": goal},
    }


def solved(content, protocol="linear"):
    assert isinstance(ga_mpi.load_config(content).model, MasterEquation)
    report = ga_mpi.evaluate(content, protocol)
    assert report["warnings"] == []
    return {name: each["mean"] for name, each in report["observables"].items()}


def test_a_dragged_trap_has_its_closed_forms():
    """The work is Gaussian, so its variance is 2 T times its mean."""
    k, friction, temperature, speed, duration = 2.5, 1.7, 0.6, 0.7 / 0.8, 0.8
    model = {"coordinates": {"x": {"friction": friction}}, "temperature": temperature}
    model |= {"observables": {"spread": "(x - at(x, 0))^2", "place": "x"}}
    found = solved(config("variance(work)", potential=f"{k} * (x - c)^2 / 2", **model))
    memory = 1 - np.exp(-k / friction * duration)
    lag = speed * friction / k * memory
    work = friction * speed * (speed * duration - lag)
    assert found["work"] == pytest.approx(work, rel=1e-3)
    assert found["variance(work)"] == pytest.approx(2 * temperature * work, rel=1e-3)
    assert found["relative_entropy"] == pytest.approx(k * lag**2 / 2 / temperature, rel=1e-3)
    spread = 2 * temperature / k * memory + (0.7 - lag) ** 2
    assert found["spread"] == pytest.approx(spread, rel=1e-3)
    linear = score(config(potential=f"{k} * (x - c)^2 / 2", **model), "linear")
    assert linear["relative_entropy"][0] == pytest.approx(found["relative_entropy"], rel=1e-3)


def test_the_current_on_a_tilted_ring_is_stratonovichs():
    height, force, temperature = 0.9, 1.1, 0.7

    def phi(x):
        return (height * np.cos(x) - force * x) / temperature

    def inner(x):
        return quad(lambda y: np.exp(phi(y) - phi(x)), x, x + 2 * np.pi)[0]

    bias = 1 - np.exp(-2 * np.pi * force / temperature)
    speed = 2 * np.pi * temperature * bias / quad(inner, 0, 2 * np.pi)[0]
    ring = {"x": {"period": "2*pi", "force": force}}
    model = {"observables": {"speed": "(x - at(x, 0)) / duration"}, "temperature": temperature}
    content = config(ends=(0.9, 0.9), potential="c * cos(x)", coordinates=ring, **model)
    found = solved(content)
    assert found["speed"] == pytest.approx(speed, rel=1e-3)
    assert found["heat"] == pytest.approx(0.8 * force * speed, rel=1e-3)


def test_a_step_and_a_wall_keep_boltzmanns_weights():
    def weight(x):
        return x**1.5 * np.exp(-(x**2) / 2 - 1.2 * (x > 1))

    observables = {"beyond": "x > 1"}
    potential = "x^2 / 2 - 1.5 * log(x) + c * (x > 1)"
    found = solved(config(ends=(1.2, 1.2), potential=potential, observables=observables))
    beyond = quad(weight, 1, 12)[0]
    assert found["beyond"] == pytest.approx(beyond / (beyond + quad(weight, 0, 1)[0]), rel=3e-3)


def test_two_levels_relax_as_they_should():
    content = config(protocol={"hold": 0.5}, observables={"up": "s > 0"}, **TWO_LEVELS)
    first, last = 1 / (1 + np.exp(0.2)), 1 / (1 + np.exp(0.9))
    up = last + (first - last) * np.exp(-1.3)
    found = solved(content, "initial_jump")
    assert found["up"] == pytest.approx(up, rel=1e-4)
    assert found["work"] == pytest.approx(0.7 * first)
    assert found["heat"] == pytest.approx(0.9 * (first - up), rel=1e-4)
    assert found["total_variation"] == pytest.approx(up - last, rel=1e-4)


SPINS = {
    f"s{k}": {"flip_rate": f"exp(-s{k} * (c + (s{(k + 1) % 6} + s{(k - 1) % 6}) / 2))"}
    for k in range(6)
}
CHAIN = " ".join(f"- s{k} * (c + s{(k + 1) % 6} / 2)" for k in range(6))
KINDS = {
    "products": config("variance(heat) + o", observables={"o": "x * at(x^2, 0) + integral(c*x)"}),
    "hold": config("relative_entropy", (0.2, "free"), {"hold": 0.3}),
    "clock": config(
        "work + o",
        protocol={"duration": [0.3, 1]},
        potential=f"{WELL} + x * sin(3 * t)",
        observables={"o": "at(x, duration / 3)"},
    ),
    "cycle": config(
        "heat + o",
        protocol={"periodic": True},
        potential="3 * c * (1 + s / 2) * sin(x)",
        coordinates={"x": {"period": "2*pi", "force": 0.5, "temperature": "1 + c * cos(x) / 4"}},
        processes={"s": {"flip_rate": "1 + c"}},
        observables={"o": "x - at(x, 0) + integral(heat_flow * cos(x))"},
    ),
    "flips": config(potential=CHAIN, coordinates={}, processes=SPINS),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_adjoint_agrees_with_differences(kind):
    plan, rng = load_plan(KINDS[kind]), np.random.default_rng(1)
    assert isinstance(plan.model, MasterEquation)
    gradients = ExactGradients(plan.model, problem_of(plan))
    lengths, values = rng.uniform(0.1, 0.15, 5), rng.uniform(0.2, 1.2, (5, 1))
    longer = 1e-6 * (lengths if kind == "clock" else rng.normal(size=5))
    higher = 1e-6 * rng.normal(size=(5, 1))
    means, found = gradients(lengths, values)
    for length_change, change in ((longer, 0 * higher), (0 * longer, higher)):
        later = gradients(lengths + length_change, values + change)[0]
        for name, (by_controls, by_lengths) in found.items():
            expected = np.vdot(by_controls, change) + by_lengths @ length_change
            assert later[name] - means[name] == pytest.approx(expected, rel=2e-3, abs=1e-12)


@pytest.mark.parametrize("kind", ["products", "clock", "cycle", "flips"])
@pytest.mark.slow
def test_trajectories_agree(kind):
    exact = ga_mpi.load_config(KINDS[kind])
    protocol = protocol_of(exact, [0, 0.3, 0.55, 0.8], [1.4, 0.1, 0.9])
    changes = {"model.method": "langevin", "model.resolution": None, "model.trajectories": 20_000}
    changes |= {"model.settle": 30} if kind == "flips" else {}
    right = solved(exact, protocol)
    for name, (mean, error) in score(exact.replace(changes), protocol).items():
        assert abs(mean - right[name]) <= 4 * error + 0.005 * abs(mean) + 1e-9, name


RAISED = {"c": {"initial": 0, "final": 5, "bounds": [-2, 10]}}
LEVEL_RAISED = config(protocol={"duration": 1, "controls": RAISED}, **TWO_LEVELS)


@pytest.mark.parametrize(
    ("problem", "best", "within"),
    [
        (LEVEL_RAISED, 1.752906, 1e-4),
        pytest.param("double_well", 10.657, 1e-3, marks=pytest.mark.slow),
        pytest.param(PULLED_WELL, 21.660, 1e-3, marks=pytest.mark.slow),
        pytest.param(QUARTIC_ERASURE, 0.1228, 5e-3, marks=pytest.mark.slow),
    ],
)
def test_the_best_known_values_are_reached_and_confirmed(tmp_path, problem, best, within):
    result = learn(problem, tmp_path, {"seed": 7}).result
    assert result["objective"]["mean"] == pytest.approx(best, rel=within)
    mean, error = result["confirmation"]["objective"].values()
    assert 0 < abs(mean - best) < 4 * error
    assert result["warnings"] == []


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_limit_holds_on_the_finer_grid_whichever_way_that_moves_it(tmp_path, sign):
    goal = {"minimize": f"work + {30 * sign} * place", "subject_to": {"place": [0.6, 0.601]}}
    content = config(observables={"place": "x"}) | {"objective": goal}
    result = learn(content, tmp_path, SMALL | {"search.generations": 4}).result
    assert result["feasible"]
    assert 0.6 <= result["observables"]["place"]["mean"] <= 0.601


def test_a_rare_event_that_was_seldom_seen_is_no_disagreement():
    seen = {"mean": 4e-4, "stderr": (4e-4 * 0.9996 / 9999) ** 0.5}
    assert 1.24e-3 - seen["mean"] > 4 * seen["stderr"]
    assert 1.24e-3 - seen["mean"] < 4 * _expected_error(seen, 1.24e-3, 10_000) < 2e-3
    assert _expected_error({"mean": 0.4, "stderr": 0.002}, 0.5, 10_000) == 0.002


SMALL = {"protocol.slices": 6, "search.population": 8, "search.generations": 2}


@pytest.mark.slow
def test_trajectories_that_disagree_draw_a_warning_and_the_report_shows_both(tmp_path):
    """They have not settled, which the solution has no need of."""
    content = config(coordinates={"x": {"force": 3}}, settle=0.01)
    run = learn(content, tmp_path, SMALL)
    assert any("and the master equation" in each for each in run.result["warnings"])
    assert main(["report", str(tmp_path)]) == 0
    assert "by trajectories" in (tmp_path / "report/index.html").read_text()
    assert (tmp_path / "report/density.png").exists()
    assert main(["movie", str(tmp_path), "--out", str(tmp_path / "film.gif"), "--frames", "3"]) == 0
    assert (tmp_path / "film.gif").stat().st_size > 1000


@pytest.mark.slow
def test_the_bits_do_not_depend_on_the_ranks(tmp_path):
    for ranks in (1, 2):
        done = launch(
            "run", "double_well", "--out", tmp_path / str(ranks), *flags(SMALL), ranks=ranks
        )
        assert "trajectories, ± one standard error" in done.stdout + done.stderr
    assert_same_run(tmp_path / "1", tmp_path / "2")


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ({"observables": {"weight": "exp(-work)"}}, "observables that are sums"),
        ({"coordinates": {"x": {"start": 1}}}, "steady start"),
        ({"processes": {f"s{k}": {"flip_rate": 1} for k in range(6)}, "settle": 1}, "4096 states"),
        ({"potential": "1e4 * (x - 30 * c)^2 + x^4"}, "too many"),
    ],
)
def test_what_it_cannot_solve_is_refused_or_else_sampled(model, reason):
    with pytest.raises(ga_mpi.InputError, match=f"model.method: .*{reason}.*use langevin"):
        ga_mpi.load_config(config(method="exact", **model))
    assert ga_mpi.load_config(config(**model)).model.method == "langevin"

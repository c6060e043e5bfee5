import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import QUICK, ROOT, learn, score

import ga_mpi
from benchmarks.yardstick_problems import SWIFT
from ga_mpi._config import load_plan
from ga_mpi._search.neuroevolution.network import Network
from ga_mpi._search.tables import protocols_of
from ga_mpi._store.sources import starting_values


def test_passive_trap_is_solved_with_both_jumps(tmp_path):
    run = learn("passive_trap", tmp_path, {})
    assert run.result["objective"]["mean"] == pytest.approx(1.056538, rel=5e-4)
    assert run.protocol.values[[0, -1], 0] == pytest.approx([1.453, 4.17], abs=0.06)
    history = run.history()  # the whole search is on record
    assert history["objective"][-1].min() == pytest.approx(run.result["objective"]["mean"])
    assert run.result["converged"]
    assert (
        score(run.config, tmp_path / "protocol.csv")["work"][0] == run.result["objective"]["mean"]
    )


@pytest.mark.parametrize(
    ("name", "duration", "best"),
    [
        ("aoup_heat", 3, 2.74523),
        ("aoup_heat", 10, 5.11417),
        ("aoup_sst", 1.74, 2.65125),
        ("abp_engine", 1, -10.9),
        ("abp_engine", 10, -58.62),
    ],
)
@pytest.mark.slow
def test_best_known_values(tmp_path, name, duration, best):
    result = learn(name, tmp_path, {"protocol.duration": duration, "seed": 7}).result
    assert result["feasible"]
    assert result["objective"]["mean"] == pytest.approx(best, rel=3e-3)


@pytest.mark.slow
def test_narrow_bands_are_met(tmp_path):
    result = learn(SWIFT, tmp_path, {"protocol.slices": 40}).result
    assert result["feasible"]
    assert result["objective"]["mean"] < 0.53


def test_free_edges_beat_equal_slices_and_are_stored(tmp_path):
    few = {"protocol.slices": 4}
    equal = learn("abp_engine", tmp_path / "equal", few)
    free = learn("abp_engine", tmp_path / "free", few | {"protocol.edges": "free"})
    assert (
        np.ptp(np.diff(equal.protocol.times)) < 1e-12 < 0.01 < np.ptp(np.diff(free.protocol.times))
    )
    stored = score(free.config, free.path / "protocol.csv")["work"][0]
    assert stored == pytest.approx(free.result["objective"]["mean"])
    assert stored < equal.result["objective"]["mean"] - 0.05


def test_other_parameters_against_an_independent_optimiser(tmp_path):
    d, mu, tau, d1, first, last, duration, slices = 0.6, 1.4, 0.5, 3.0, 0.8, 4.0, 2.0, 40

    def heats(alphas):
        """The paper's equations by the midpoint rule, for rows of protocols."""
        h, y = duration / slices / 8, d1 / (1 + mu * tau * first)
        u = np.tile([[(y + d) / (mu * first)], [y], [0.0]], len(alphas))
        for a in np.repeat(alphas.T, 8, axis=0):

            def slope(u, a=a):
                dx = 2 * (u[1] + d - mu * a * u[0])
                return np.array(
                    [
                        dx,
                        (d1 - (1 + mu * tau * a) * u[1]) / tau,
                        d1 / tau / mu - a * (u[1] + dx / 2),
                    ]
                )

            u = u + h * slope(u + h / 2 * slope(u))
        return u[2]

    def with_gradient(alpha):
        values = heats(alpha + np.vstack([np.zeros(slices), 1e-6 * np.eye(slices)]))
        return values[0], (values[1:] - values[0]) / 1e-6

    best = min(
        minimize(with_gradient, np.full(slices, a), jac=True, bounds=[(first, last)] * slices).fun
        for a in (first, 2, last)
    )
    model = {
        "kind": "aoup",
        "diffusion": d,
        "mobility": mu,
        "persistence_time": tau,
        "active_diffusion": d1,
    }
    protocol = {
        "duration": duration,
        "slices": slices,
        "controls": {"alpha": {"initial": first, "final": last, "bounds": [first, last]}},
    }
    found = learn("aoup_heat", tmp_path, {"model": model, "protocol": protocol}).result
    assert found["objective"]["mean"] == pytest.approx(best, rel=5e-4)


@pytest.mark.slow
def test_the_shortest_duration_and_the_closest_miss(tmp_path):
    small = {"protocol.slices": 20, "search.generations": 30}
    fastest = learn("aoup_sst", tmp_path / "a", small | {"objective.minimize": "duration"})
    assert fastest.result["feasible"]
    assert fastest.protocol.duration == pytest.approx(1.1040, abs=2e-4)
    missed = learn("aoup_sst", tmp_path / "b", small | {"protocol.duration": 1.05})
    assert not missed.result["feasible"]
    assert missed.result["observables"]["delta"]["mean"] == pytest.approx(
        score(missed.config, "initial_jump")["delta"][0], rel=1e-4
    )


def test_a_rate_limit_and_a_fixed_control_hold(tmp_path):
    changes = {
        "protocol.controls.kappa.max_rate": 6,
        "protocol.controls.lambda": {"fixed": 7},
        "protocol.slices": 20,
    }
    run = learn("abp_engine", tmp_path, changes)
    steps = np.abs(np.diff([5, *run.protocol.values[:, 0], 2])) / [0.025, *[0.05] * 19, 0.025]
    assert steps.max() == pytest.approx(6)
    assert (run.protocol.values[:, 1] == 7).all()
    assert run.result["objective"]["mean"] < score(run.config, "linear")["work"][0] - 0.01
    assert ga_mpi.evaluate(run.config, tmp_path)["feasible"]
    assert ga_mpi.evaluate(run.config, "linear")["feasible"]
    assert not ga_mpi.evaluate(run.config, "final_jump")["feasible"]


def test_the_plain_algorithm_keeps_its_parents(tmp_path):
    run = learn(
        "passive_trap",
        tmp_path,
        {"search.method": "plain", "search.generations": 40, "search.mutation": 0.1},
    )
    history = run.history()
    assert history["objective"][0, 0] == pytest.approx(1.123952, abs=1e-4)
    inherited = np.take_along_axis(history["objective"][:-1], history["parent"][1:, :5], axis=1)
    np.testing.assert_allclose(history["objective"][1:, :5], inherited, rtol=1e-12)
    assert run.result["objective"]["mean"] < 1.065


def test_a_start_from_a_run_or_a_file(tmp_path):
    first = learn("passive_trap", tmp_path / "first", {"protocol.slices": 10})
    for name, start in (("run", first.path), ("file", first.path / "protocol.csv")):
        run = learn(
            "passive_trap",
            tmp_path / name,
            {"search.start": start, "search.generations": 1, "search.refine": False},
        )
        assert run.history()["objective"][0, 0] == pytest.approx(first.result["objective"]["mean"])


def test_mutants_share_their_noise_and_the_result_has_its_own(tmp_path):
    run = learn(
        "passive_trap",
        tmp_path,
        QUICK | {"search.generations": 4, "search.mutation": 1e-7, "search.method": "adaptive"},
    )
    scores = run.history()["objective"]
    assert np.ptp(scores, axis=1).max() < 1e-5 < 1e-3 < np.abs(np.diff(scores[:, 0])).min()
    assert run.result["trajectories"] == 640
    assert np.abs(scores - run.result["objective"]["mean"]).min() > 1e-4


def test_families_lead_a_noisy_search_past_one_engine_cycle(tmp_path):
    """One active phase gives about −30 in this duration."""
    noisy = {"model.method": "langevin", "model.trajectories": 128, "model.dt": 0.04}
    exact = ga_mpi.load_config("abp_engine", {"protocol.duration": 10})
    run = ga_mpi.learn(
        exact.replace(noisy | {"search.generations": 100, "search.method": "adaptive"}), tmp_path
    )
    assert ga_mpi.evaluate(exact, tmp_path)["objective"]["mean"] < -36
    families = [len(set(parents)) for parents in run.history()["parent"][[24, 25, 50, 75]]]
    assert families == [7, 4, 2, 1]


@pytest.mark.slow
def test_feedback_beats_the_best_open_loop_protocol(tmp_path):
    changes = {
        "model.trajectories": 256,
        "model.dt": 0.01,
        "protocol.slices": 50,
        "search.generations": 100,
        "evaluation.trajectories": 20_000,
    }
    run = learn("abp_feedback", tmp_path, changes)
    mean, stderr = run.result["objective"].values()
    assert mean + 5 * stderr < -10.90
    again, error = score(
        run.config.replace({"model.trajectories": 20_000}), tmp_path / "policy.json"
    )["work"]
    assert 0 < abs(again - mean) < 4 * np.hypot(stderr, error)
    policy = run.protocol
    assert policy(0.55, r2=1, r_dot_e=0) != policy(0.55, r2=4, r_dot_e=2)


@pytest.mark.parametrize(
    ("name", "work"), [("moving_trap", 25 / 3), ("moving_trap_feedback", 49 / 6)]
)
@pytest.mark.slow
def test_the_moving_trap(tmp_path, name, work):
    run = learn(
        ROOT / "examples" / f"{name}.yaml",
        tmp_path,
        {"model.trajectories": 1000, "protocol.slices": 20, "evaluation.trajectories": 4e5},
    )
    assert run.result["objective"]["mean"] == pytest.approx(work, rel=0.005)


@pytest.mark.slow
def test_measurement_noise_takes_the_gain_of_feedback_away(tmp_path):
    changes = {
        "feedback.noise": {"x": 30},
        "model.trajectories": 1000,
        "search.generations": 40,
        "protocol.slices": 10,
        "evaluation.trajectories": 4e5,
    }
    run = learn(ROOT / "examples/moving_trap_feedback.yaml", tmp_path, changes)
    assert 8.3 < run.result["objective"]["mean"] < 8.4  # the linear protocol costs 9.2


@given(st.integers(0, 999), st.floats(0.01, 30), st.sampled_from([None, 3.0, 40.0]))
def test_any_genome_gives_a_protocol_within_the_limits(seed, size, rate):
    plan = load_plan("abp_engine", {"protocol.controls.kappa.max_rate": rate})
    network = Network(plan.space, 16, {"base": starting_values(plan)})
    genomes = np.random.default_rng(seed).normal(0, size, (4, network.size))
    values = protocols_of(plan.space, *network.tables(genomes), np.empty(0)).values
    assert (values >= [1, 0]).all()
    assert (values <= [7, 11]).all()
    assert (
        np.abs(np.diff(values[..., 0], prepend=5, append=2)).max() <= (rate or np.inf) / 100 + 1e-9
    )


def test_feasible_protocols_rank_first_however_large_their_value():
    means = {
        "heat": np.array([1, 500, 2, np.nan, 300, 0]),
        "delta": np.array([3, 0, 2, 0, 1, np.nan]),
        "duration": np.ones(6),
    }
    assert load_plan("aoup_sst", {"objective.subject_to.delta": 1}).objective.grade(
        means
    ).ranking.tolist() == [4, 1, 2, 0]

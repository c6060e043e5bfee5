"""Periodic protocols."""

import numpy as np
import pytest
from models import bead
from scipy.optimize import minimize
from support import TINY, learn, protocol_of, score

import ga_mpi
from analysis._cli import main as analyse
from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Differentiate, Purpose, Score, Scorer

TIMES, VALUES = np.array([0, 0.3, 0.7, 1]), np.array([[6.5, 10], [3.1, 9], [1.4, 0.5]])


def bead_cycle(kind, period, **more):
    protocol = {"periodic": True, "duration": period, "controls": {"c": {"bounds": [-2, 3]}}}
    return ga_mpi.load_config(
        bead(kind, trajectories=20_000, time=0.7), {"protocol": protocol | more}
    )


@pytest.mark.parametrize("period", [0.05, 1.3])
def test_a_solved_cycle_is_the_limit_of_repeating_it(period):
    config, repeats = (
        ga_mpi.load_config("abp_cycle", {"protocol.duration": period}),
        round(9 / period),
    )
    solved = score(config, protocol_of(config, period * TIMES, VALUES))
    works = []
    for count in (repeats, repeats + 1):
        last = {"initial": 1.4, "final": 1.4, "bounds": [1, 7]}
        changes = {"protocol.duration": count * period, "protocol.controls.kappa": last}
        plain = ga_mpi.load_config("abp_engine", changes)
        times = np.append(np.add.outer(np.arange(count), TIMES[:-1]), count) * period
        found = score(plain, protocol_of(plain, times, np.tile(VALUES, (count, 1))))
        works.append(found["work"][0])
    assert solved["work"][0] == pytest.approx(works[1] - works[0], rel=1e-6)
    assert solved["r2"][0] == pytest.approx(found["r2"][0], rel=1e-6)


@pytest.mark.parametrize("period", [0.05, 1.3])
@pytest.mark.parametrize("name", ["abp_cycle", "heat_engine"])
@pytest.mark.slow
def test_repeating_on_noise_agrees_with_solving(name, period):
    exact = ga_mpi.load_config(name, {"protocol.duration": period})
    values = VALUES if name == "abp_cycle" else [[0.9, 0.7], [0.8, 0.3], [0.3, 0.25]]
    protocol = protocol_of(exact, period * TIMES, values)
    solved = score(exact, protocol)
    noisy = {"model.method": "langevin", "model.trajectories": 20_000}
    for key, (mean, stderr) in score(exact.replace(noisy), protocol).items():
        assert abs(mean - solved[key][0]) < 3.5 * stderr + 0.003 * abs(mean), key


@pytest.mark.parametrize("kind", ["Bead", "MeanBead"])
@pytest.mark.parametrize("period", [0.04, 2.2])
def test_a_users_class_in_a_square_wave(kind, period):
    """The trap jumps by ±5, and each jump costs 12.5 tanh(period / 4τ)."""
    config = bead_cycle(kind, period)
    found = score(config, protocol_of(config, [0, period / 2, period], [3, -2]))
    swing = 2.5 * np.tanh(period / 4 / 0.7)
    for name, expected in (("work", 10 * swing), ("x", 0.5 - swing)):
        assert found[name][0] == pytest.approx(expected, rel=2e-3, abs=3.5 * found[name][1])


@pytest.mark.slow
def test_no_short_period_gains_from_a_transient(tmp_path):
    """A trap that only moves can never give out work, however it starts."""
    config = bead_cycle("MeanBead", [0.02, 1], slices=6)
    (tmp_path / "start.csv").write_text("c\n3\n-2\n")
    changes = {
        "objective": {"maximize": "-work / duration"},
        "search.start": tmp_path / "start.csv",
    }
    result = learn(config, tmp_path / "run", changes | {"search.generations": 5}).result
    assert result["stages"][0]["objective"] < -1
    assert abs(result["objective"]["mean"]) < 1e-3


def test_a_cycle_that_has_not_settled_draws_a_warning(tmp_path):
    config = bead_cycle("MeanBead", 0.05, slices=4, settle=0.1)
    result = learn(
        config, tmp_path, TINY | {"objective.minimize": "x", "search.families": 1}
    ).result
    assert "not yet periodic" in result["warnings"][0]


def test_a_rate_limit_holds_across_the_end_of_a_cycle(tmp_path):
    changes = {"protocol.controls.kappa.max_rate": 4, "protocol.slices": 12, "protocol.duration": 2}
    run = learn("abp_cycle", tmp_path, changes | {"search.generations": 5, "search.families": 2})
    kappa = run.protocol.values[:, 0]
    assert np.abs(kappa - np.roll(kappa, 1)).max() == pytest.approx(4 * 2 / 12, rel=1e-4)
    saw = protocol_of(run.config, np.linspace(0, 2, 13), np.linspace([1, 0], [7, 0], 12))
    assert ga_mpi.evaluate(run.config, run.path)["feasible"]
    assert not ga_mpi.evaluate(run.config, saw)["feasible"]


def test_the_gradients_of_a_cycle_agree_with_the_exact_solver():
    changes = {"protocol.duration": 2, "protocol.slices": 3}
    crowd = {
        "model": {"kind": "abp", "particles": 6, "epsilon": 0, "dt": 0.002, "trajectories": 16}
    }
    exact, sampled = (
        Scorer(Team(), load_plan("abp_cycle", changes | more)) for more in ({}, crowd)
    )
    nudges = 1e-5 * np.eye(6).reshape(6, 3, 2)
    batch = Batch.in_equal_slices(
        np.full(13, 2), VALUES + np.array([0 * VALUES, *nudges, *-nudges]), np.full(2, np.nan)
    )
    _, up, down = np.split(exact.answer(Score(batch, Purpose.SEARCH)).means["work"], [1, 7])
    found = np.array(
        [
            sampled.answer(Differentiate(batch[:1], step, 128)).gradients["work"].ravel() / 6
            for step in range(20)
        ]
    )
    errors = found.std(axis=0, ddof=1) / 20**0.5
    assert (np.abs(found.mean(axis=0) - (up - down) / 2e-5) < 4 * errors).all()
    assert errors.max() < 0.1 * np.abs(up - down).max() / 2e-5


def engine_power(protocol):
    """From ⟨x²⟩, which relaxes to T / k at the rate 2k."""
    variance, before = 1, protocol.values[-1, 1]
    for _ in range(30):
        work = 0
        for (temperature, k), h in zip(protocol.values, np.diff(protocol.times), strict=True):
            work, before = work + (k - before) * variance / 2, k
            variance = temperature / k + (variance - temperature / k) * np.exp(-2 * k * h)
    return -work / protocol.duration


def test_the_best_heat_engine_with_one_hot_stroke():
    config, times = ga_mpi.load_config("heat_engine"), np.linspace(0, 4, 22)

    def protocol(k):
        return protocol_of(config, times, np.column_stack([np.repeat([1, 0.25], [9, 12]), k]))

    best = minimize(
        lambda k: -100 * engine_power(protocol(k)), np.full(21, 0.5), bounds=[(0.2, 0.8)]
    )
    found = score(config, protocol(best.x))
    assert found["power"][0] == pytest.approx(0.030417, rel=0.003)
    assert found["efficiency"][0] == pytest.approx(0.451, abs=0.003)


@pytest.mark.slow
def test_the_heat_engine_and_its_trade_off(tmp_path):
    small = {"protocol.slices": 14, "search.generations": 10, "search.families": 2}
    swept = {"sweep": {"objective.subject_to.efficiency": [[0.1, 1], [0.6, 1]]}}
    sweep = learn("heat_engine", tmp_path, small | swept)
    free, limited = (run.result["observables"] for run in sweep.runs)
    assert free["power"]["mean"] == pytest.approx(engine_power(sweep.runs[0].protocol), rel=1e-6)
    assert free["power"]["mean"] > 0.030417  # several hot strokes beat the best single one
    assert 0.1 < free["efficiency"]["mean"] < 0.6
    assert limited["efficiency"]["mean"] == pytest.approx(0.6, abs=1e-3)
    assert 0 < limited["power"]["mean"] < 0.9 * free["power"]["mean"]
    for path in (tmp_path, sweep.runs[0].path):
        assert analyse(["report", str(path), "--trajectories", "64"]) == 0
    assert "limit kept,0.6" in (tmp_path / "report/trade-off-1.csv").read_text()
    assert "loop in the plane" in (sweep.runs[0].path / "report/index.html").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol.controls.kappa.initial": 2}, "kappa.initial: a cycle has none"),
        ({"protocol.hold": 1}, "protocol.hold"),
        ({"protocol.periodic": False}, "kappa.initial: is missing"),
        ({"protocol.duration": [3, 1]}, "two as in"),
        ({"protocol.duration": [1, 2, 3]}, "protocol.duration"),
        ({"objective.maximize": "delta"}, "no final state"),
    ],
)
def test_a_mistake_in_a_cycle(changes, message):
    with pytest.raises(ga_mpi.InputError, match=message):
        ga_mpi.load_config("abp_cycle", changes)

"""Goals as expressions, their errors, and two-sided limits."""

import numpy as np
import pytest
from models import bead
from support import QUICK, TINY, learn

import ga_mpi

SMALL = {"protocol.slices": 8, "search.generations": 5, "search.families": 2}


@pytest.mark.slow
def test_maximize_and_a_minus_sign_reach_the_same_protocol_with_the_users_sign(tmp_path):
    goals = [
        {"minimize": "work"},
        {"maximize": "-work"},
        {"maximize": "work"},
        {"minimize": "-work"},
    ]
    runs = [
        learn("abp_engine", tmp_path / str(k), SMALL | {"objective": g})
        for k, g in enumerate(goals)
    ]
    values = [run.result["objective"]["mean"] for run in runs]
    assert values[0] == -values[1] < -10 < 0 < values[2] == -values[3]
    assert runs[1].result["stages"][-1]["objective"] == values[1]
    np.testing.assert_array_equal(runs[1].history()["objective"], -runs[0].history()["objective"])
    assert not any(run.result["warnings"] for run in runs)


@pytest.mark.parametrize(("limit", "reached"), [([5, 6], 5), ([0.5, 0.9], 0.9), ([5, None], 5)])
def test_a_two_sided_limit_holds_on_the_side_that_binds(tmp_path, limit, reached):
    result = learn(
        "abp_engine", tmp_path, SMALL | {"objective.subject_to": {"r2 / 2": limit}}
    ).result
    assert result["feasible"]
    assert result["observables"]["r2 / 2"]["mean"] == pytest.approx(reached, rel=1e-3)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"maximize": "-wrok / duration"}, "objective.maximize: at character 2.*did you mean work"),
        ({"minimize": "work", "maximize": "r2"}, "either minimize or maximize"),
        ({"minimize": "variance(2 * work)"}, "variance takes the name of an observable"),
        ({"minimize": "work", "subject_to": {"r2": [3, 1]}}, "nothing lies within"),
        ({"minimize": "variance(work)"}, "a variance needs trajectories"),
        ({"maximize": "1 / duration"}, "names no observable"),
    ],
)
def test_a_mistake_in_a_goal(objective, message):
    with pytest.raises(ga_mpi.InputError, match=message):
        ga_mpi.load_config("abp_engine", {"objective": objective})


@pytest.mark.slow
def test_the_errors_of_a_ratio_and_of_a_variance_match_their_scatter():
    """After a jump of the trap by 5, the work has the variance 25."""
    goal = {"objective": {"maximize": "work / (x + 3)", "subject_to": {"variance(work)": 99}}}
    config = ga_mpi.load_config(bead(trajectories=1024), goal)
    reports = [
        ga_mpi.evaluate(config.replace({"seed": seed}), "initial_jump") for seed in range(100)
    ]
    ratios = [[*report["objective"].values()] for report in reports]
    variances = [[*report["observables"]["variance(work)"].values()] for report in reports]
    for found, true in ((ratios, 12.5 / (8 - 5 / np.e)), (variances, 25)):
        means, errors = np.transpose(found)
        assert means.std(ddof=1) / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.22)
        assert abs(means.mean() - true) < 3.5 * errors.mean() / 10


@pytest.mark.slow
def test_a_limit_on_the_variance_is_met_and_lowers_the_spread(tmp_path):
    changes = {"model.method": "langevin", "model.dt": 0.01, "protocol.slices": 20}
    changes |= {
        "objective.definitions": {"spread": "variance(work)"},
        "evaluation.trajectories": 5e4,
    }
    free = learn("abp_engine", tmp_path / "free", changes).result["observables"]["spread"]
    limited = learn(
        "abp_engine",
        tmp_path / "limited",
        changes | {"objective.subject_to": {"variance(work)": 4}},
    )
    mean, stderr = limited.result["observables"]["spread"].values()
    assert 3.3 < mean < 4 + 2 * stderr < free["mean"] / 2


@pytest.mark.slow
def test_a_duration_within_a_range_is_chosen(tmp_path):
    """Dragging a bead by 5 in the time t takes the work 25 / (t + 2), so the best t is 3."""
    changes = {"protocol.duration": [0.5, 20], "objective.minimize": "work + duration"}
    for kind, tolerance in (("MeanBead", 0.03), ("Bead", 0.1)):
        run = learn(bead(kind, trajectories=256), tmp_path / kind, changes)
        assert run.protocol.duration == pytest.approx(3, rel=tolerance)
    fixed = learn(bead("MeanBead"), tmp_path / "fixed", SMALL | changes | {"protocol.duration": 9})
    assert fixed.protocol.duration == 9


def test_mutants_of_different_durations_share_their_noise(tmp_path):
    changes = {"protocol.duration": [0.5, 2], "search.mutation": 1e-3, "search.refine": False}
    history = learn("abp_engine", tmp_path, QUICK | TINY | changes).history()
    assert np.ptp(history["observables/duration"][0]) > 0
    assert np.ptp(history["objective"][0]) < 0.02 < np.ptp(history["objective"][:, 0])


def test_an_experiment_with_a_cycle_a_ratio_and_a_variance(tmp_path):
    config = {
        "model": {"kind": "external"},
        "protocol": {"periodic": True, "duration": [1, 4], "controls": {"T": {"bounds": [1, 2]}}},
        "objective": {"maximize": "-work / duration", "subject_to": {"variance(work)": 9}},
        "search": {"population": 4, "generations": 1},
    }
    run = ga_mpi.learn(config, tmp_path)
    while sheet := ga_mpi.ask(tmp_path):
        header, *rows = sheet.read_text().splitlines()
        assert header == "protocol,work,variance_of_work"
        sheet.write_text("\n".join([header, *(f"{row[:-2]},{-k},3" for k, row in enumerate(rows))]))
        ga_mpi.tell(tmp_path)
    expected = np.array([1.5, np.std(range(4), ddof=1) / 2]) / run.protocol.duration
    assert [*run.result["objective"].values()] == pytest.approx(expected)

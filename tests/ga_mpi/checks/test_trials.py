"""One check serves every model: a wrong value is mended, or it carries a warning."""

import pytest
from support import CASES, protocol_of

import ga_mpi
from ga_mpi._checks import checked
from ga_mpi._config import load_plan
from ga_mpi._ground import Team


def unsettled_crowd(changes):
    config = ga_mpi.load_config(CASES / "unsettled_crowd.yaml", changes)
    return ga_mpi.evaluate(config, CASES / "unsettled_crowd.csv")


@pytest.mark.parametrize("settle", [0.1, 0.01])
def test_a_built_in_crowd_says_that_its_cycle_has_not_settled(settle):
    (warning,) = unsettled_crowd({"protocol.settle": settle})["warnings"]
    assert "the cycle is not yet periodic" in warning


@pytest.mark.slow
def test_it_settles_if_that_is_left_to_it():
    report = unsettled_crowd({"protocol.settle": None, "model.trajectories": 400})
    mean, error = report["observables"]["r2"].values()
    assert abs(mean - 14.2) < 3.5 * error < 1
    assert not report["warnings"]


@pytest.mark.slow
def test_a_crowd_behind_a_high_barrier_gets_a_far_start():
    changes = {"model.trajectories": 64}
    report = ga_mpi.evaluate(ga_mpi.load_config(CASES / "crowd_in_wells.yaml", changes), "linear")
    (warning,) = report["warnings"]
    assert "a start far away, as in another well, changes" in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("quickstart", {"protocol.duration": 0.1}),
        ("abp_engine", {"model.method": "langevin"}),
        ("aoup_heat", {"model.method": "langevin"}),
    ],
)
def test_two_steps_share_their_brownian_path(name, changes):
    """On independent noise, a change would have √2 times the error of a value."""
    plan = load_plan(name, changes)
    protocol = ga_mpi.load_protocol(ga_mpi.load_config(name, changes), "linear")
    (trials,) = checked(Team(), plan, [protocol], 1000).trials
    error = trials.scores(trials.of_step.usual).error(lambda means: means["work"])[0]
    assert 0 < trials.changes(trials.of_step)["work"].noise < 0.5 * error


@pytest.mark.slow
def test_a_result_states_the_least_bias_that_it_could_have_seen():
    few, many = (
        ga_mpi.evaluate(ga_mpi.load_config("quickstart", {"model.trajectories": n}), "linear")
        for n in (16, 4000)
    )
    value = abs(many["objective"]["mean"])
    assert 0.005 * value < many["least_visible_bias"] < few["least_visible_bias"] < 0.1 * value
    assert many["half_step"]["mean"] == pytest.approx(many["objective"]["mean"], rel=0.01)


def test_a_crowds_coarse_step_is_seen():
    config = ga_mpi.load_config("quickstart", {"model.dt": 4e-3, "model.trajectories": 2000})
    protocol = protocol_of(config, [0, 0.25, 0.5, 0.9, 1], [[7, 11], [5, 11], [3, 11], [1, 0]])
    assert any(
        "a shorter time step changes" in w for w in ga_mpi.evaluate(config, protocol)["warnings"]
    )

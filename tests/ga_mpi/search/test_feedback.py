"""Feedback by a network."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from support import ROOT, TINY, TINY_CROWD, learn, score

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import format_policy
from ga_mpi._scoring import Purpose, Score, Scorer
from ga_mpi._search.memetic.effort import Effort
from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.noisy import NoisySearch
from ga_mpi._search.memetic.population import Member, Population
from ga_mpi._search.memetic.sources import Exploration
from ga_mpi._store import starting_values
from ga_mpi._workflows import describe_status

NETWORK = {"feedback.policy": "network"}
TRAP = ROOT / "examples/moving_trap_feedback.yaml"
SMALL = NETWORK | {"protocol.slices": 6, "feedback.times": 3, "network.units": 3}
STIFFNESS = {
    "model": {
        "kind": "equations",
        "potential": "k * (x - 0.3)^2 / 2",
        "coordinates": {"x": {"friction": 0.7}},
        "measurements": {"position": "x"},
    },
    "protocol": {"duration": 0.9, "controls": {"k": {"initial": 2, "final": 3, "bounds": [0, 9]}}},
    "objective": {"minimize": "work"},
    "feedback": {"noise": 0.4},
}
CYCLE = {"protocol.periodic": True, "protocol.controls.k": {"bounds": [0, 9]}, "protocol.settle": 1}


def random_network(config, seed=0):
    """Its plan, its encoding, and a point whose outputs are not 0."""
    plan = load_plan(config)
    space, rng = plan.space, np.random.default_rng(seed)
    readings = np.zeros((2, len(space.measured_at), len(space.measurements)))
    typical = np.outer([0.4, 1.3], np.ones(len(space.measurements)))
    encoding = Encoding(space, space.ranges, readings, typical)
    point = encoding.point_of(starting_values(plan), space.first_duration)
    point[encoding.of_weights] = encoding.weights.mutated(encoding.weights.first(rng), 0.06, rng)
    return plan, encoding, point


def random_policy(config):
    plan, encoding, point = random_network(config)
    return plan.space.protocol_in(encoding.protocols(point[None]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "changes"),
    [
        (TRAP, {"protocol.hold": 0.2, "protocol.controls.centre.final": "free"}),
        (TRAP, {"objective.minimize": "variance(work)"}),
        (STIFFNESS, {"feedback.times": 6}),
        # With a reading on each slice the nudges' own work is known, or noise would hide the rest.
        (STIFFNESS, CYCLE | {"feedback.times": 6}),
    ],
)
def test_the_gradient_agrees_with_differences_on_shared_noise(source, changes):
    plan, encoding, point = random_network(ga_mpi.load_config(source, SMALL | changes))
    if plan.space.setting.periodic:  # a constant cycle is the optimum, and has no gradient
        point[encoding.of_table] += 0.3 * np.sin(np.arange(6))
    scorer, member = Scorer(Team(), plan), Member(point, np.empty(0), 0, 0)
    effort = Effort(plan.search, Population.new(plan.space, {"base": starting_values(plan)}))
    asking = Exploration(plan.search, effort).estimate(encoding, [member], None)
    with pytest.raises(StopIteration) as end:
        asking.send(
            scorer.answer(
                next(asking)._replace(step=0, trajectories=100_000, nudge=0.003, coarseness=1)
            )
        )
    gradient = end.value.value.gradients[0, 0]
    sizes = [encoding.of_table.stop, *encoding.weights.sizes, 1]
    for part in range(4):  # the offsets, the rates and the two layers
        along = gradient * (np.repeat(range(5), sizes) == part)
        step = 0.002 * along / np.linalg.norm(along)
        pair = encoding.protocols(np.array([point + step, point - step]))
        up, down = plan.objective.value(
            scorer.answer(Score(pair, Purpose.SEARCH, 0, 100_000)).means
        )
        assert (up - down) / 2 == pytest.approx(gradient @ step, rel=0.15), part


@pytest.mark.parametrize("changes", [{}, CYCLE])
def test_the_docs_player_the_controller_and_the_simulation_agree(tmp_path, changes):
    changes = SMALL | changes | {"model.trajectories": 8}
    config = ga_mpi.load_config(STIFFNESS, changes)
    (tmp_path / "policy.json").write_text(format_policy(random_policy(config)))
    policy = ga_mpi.load_protocol(config, tmp_path / "policy.json")
    page = (ROOT / "docs/feedback.md").read_text()
    exec(re.search(r"import json.*?return\n", page, re.DOTALL)[0], player := {})

    block = next(ga_mpi.replay(config, policy, frames=7))
    readings, played = (block[f"feedback.{name}"][1:, 5] for name in ("readings", "controls"))
    if config.setting.periodic:  # the simulation's memory also holds the periods before
        readings = np.tile(readings, (3, 1))
    taken = iter(readings[::2])
    plain = [*islice(player["play"](tmp_path / "policy.json", taken.__next__), len(readings))]
    assert np.ptp(plain) > 0.3
    if not config.setting.periodic:
        np.testing.assert_allclose(played, plain, atol=1e-5)
    for every in (1, 2):
        controller = policy.controller()
        calls = [(0.15 * k, readings[k, 0]) for k in range(0, len(readings), every)]
        found = [controller(t, position=x)["k"] for t, x in calls]
        np.testing.assert_allclose(found, np.ravel(plain)[::every], atol=1e-5)
    with pytest.raises(TypeError, match="controller"):
        policy(0, position=1)


def test_a_policy_never_sees_more_than_its_readings():
    """Two trajectories with the same readings get the same controls, wherever they are."""
    blind = {"model.measurements.position": "1 + 0 * x", "feedback.noise": 0}
    config = ga_mpi.load_config(STIFFNESS, SMALL | blind | {"model.trajectories": 8})
    block = next(ga_mpi.replay(config, random_policy(config), frames=7))
    assert np.ptp(block["feedback.controls"], axis=1).max() < 1e-6 < np.ptp(block["position"])
    assert np.ptp(block["feedback.controls"]) > 0.1


@pytest.mark.parametrize(("noise", "least"), [(0, 49 / 6), (1e4, 25 / 3)])
@pytest.mark.slow
def test_one_reading_gains_what_theory_says_and_pure_noise_gains_nothing(tmp_path, noise, least):
    changes = NETWORK | {"feedback.noise": noise, "protocol.slices": 20, "model.trajectories": 400}
    mean, error = learn(TRAP, tmp_path, changes).result["objective"].values()
    assert least - 3 * error < mean < least + 0.03
    assert error < 0.004


@pytest.mark.slow
def test_a_network_that_cannot_learn_still_ends_at_the_best_fixed_protocol(tmp_path, monkeypatch):
    """The linear protocol costs 9.2, and the best without feedback 25/3."""
    step = NoisySearch._step

    def only_without_a_network(search, *arguments):
        if not search.encoding.weights:
            step(search, *arguments)

    monkeypatch.setattr(NoisySearch, "_step", only_without_a_network)
    monkeypatch.setattr(NoisySearch, "small_mutant", lambda s, k, *_: s.population.members[k].point)
    changes = SMALL | {"model.trajectories": 128, "search.generations": 8}
    changes |= {"evaluation.trajectories": 200_000}
    assert 8.28 < learn(TRAP, tmp_path, changes).result["objective"]["mean"] < 8.42


def test_a_run_that_is_stopped_before_its_network_begins_continues(tmp_path, monkeypatch):
    changes = SMALL | {"model.trajectories": 32, "search.generations": 3}
    changes |= {"evaluation.trajectories": 64}
    whole = learn(TRAP, tmp_path / "whole", changes)
    improve = NoisySearch.improve

    def stop_in_the_third(search, rng):
        if search.generation == 2:
            raise ga_mpi.StoppedError("stopped")
        return improve(search, rng)

    with monkeypatch.context() as patched, pytest.raises(ga_mpi.StoppedError):
        patched.setattr(NoisySearch, "improve", stop_in_the_third)
        learn(TRAP, tmp_path / "parts", changes)
    assert [*(tmp_path / "parts/records").glob("open_loop-*-002.h5")]
    assert "generation 0/3" in describe_status(ga_mpi.open_run(tmp_path / "parts"))
    assert learn(TRAP, tmp_path / "parts", changes).result == whole.result


@pytest.mark.slow
def test_a_demon_erases_a_bit_as_no_linear_policy_can(tmp_path):
    """Without feedback the best is 0.3475, with a linear policy 0.341, and with any 0.00274."""
    changes = {"search.generations": 18, "evaluation.trajectories": 20_000}
    assert 0 < learn("demon_erasure", tmp_path, changes).result["objective"]["mean"] < 0.06


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("quickstart", TINY_CROWD),
        ("nestbench_ising", {"search": None, "model.size": 4, "model.trajectories": 8}),
        ("abp_sst", {"model.method": "langevin", "model.trajectories": 64}),
        ("aoup_heat", {"model.method": "langevin", "protocol.duration": [0.5, 2]}),
        ("abp_feedback", {"protocol.controls.lambda": {"fixed": 3}, "model.trajectories": 32}),
        ("soft_crowd", TINY_CROWD | {"model.measurements.r": "x^2"}),
    ],
)
def test_it_runs_on_every_kind_of_model(tmp_path, name, changes):
    run = learn(name, tmp_path, changes | SMALL | TINY | {"search.generations": 2})
    policy = run.protocol
    assert np.isfinite(run.history()["objective"]).all()
    responding = random_policy(run.config)
    blind = replace(responding, gains=0 * responding.gains)
    assert score(run.config, responding) != score(run.config, blind)
    assert policy.controller()(0, **dict.fromkeys(policy.measurements, 0.5)).keys() == {
        *policy.controls
    }


def test_a_linear_policy_is_its_own_controller_and_the_same_run_when_named(tmp_path):
    policy = learn(TRAP, tmp_path, TINY).protocol
    assert policy.controller()(0.3, x=1.5) == policy(0.3, x=1.5) != policy(0.3, x=0)
    assert learn(TRAP, tmp_path, TINY | {"feedback.policy": "linear"}).generations == 3
    with pytest.raises(ga_mpi.InputError, match=r"differs in .*feedback\.policy"):
        learn(TRAP, tmp_path, TINY | NETWORK)


def test_a_neuroevolution_cannot_train_it():
    with pytest.raises(ga_mpi.InputError, match=r"feedback\.policy: only the default search"):
        ga_mpi.load_config(TRAP, NETWORK | {"search.method": "plain"})


@pytest.mark.parametrize("failed", [np.nan, None, np.inf])
def test_a_controller_refuses_a_failed_reading_and_recovers(failed):
    policy = ga_mpi.open_run(ROOT / "tests/format_3/network_finished").protocol
    disturbed, quiet = policy.controller(), policy.controller()
    for k, t in enumerate(policy.times[:-1]):
        with pytest.raises(ValueError, match="keep the last controls"):
            disturbed(t, **dict.fromkeys(policy.measurements, failed))
        readings = dict.fromkeys(policy.measurements, np.sin(k))
        assert disturbed(t, **readings) == quiet(t, **readings)

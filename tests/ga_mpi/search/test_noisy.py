"""The default search on a noisy model."""

import shutil

import h5py
import numpy as np
import pytest
from models import bead
from support import QUICK, ROOT, TINY, TINY_CROWD, assert_same_run, learn, score

import ga_mpi
from ga_mpi._config import load_plan
from ga_mpi._search import memetic_search
from ga_mpi._search.memetic.adam import slid
from ga_mpi._search.memetic.mutations import copy_cycle
from ga_mpi._workflows.summary import closing_summary, describe_starts

NOISY = {"model.method": "langevin", "model.trajectories": 256, "model.dt": 0.01}


def exactly(run):
    config = run.config.replace({"model.method": "exact", "model.dt": None})
    return ga_mpi.evaluate(config, run.path)


@pytest.mark.slow
def test_it_finds_engine_cycles_and_says_where_its_starts_ended(tmp_path):
    changes = {"protocol.duration": 6, "protocol.slices": 50, "protocol.controls.kappa.final": 3}
    best = learn("abp_engine", tmp_path / "exact", changes).result["objective"]["mean"]
    run = learn("abp_engine", tmp_path / "noisy", NOISY | changes)
    assert exactly(run)["objective"]["mean"] == pytest.approx(best, rel=0.02)
    assert [start["behind"] > 0 for start in run.result["starts"][1:]] == [True, True, True]
    assert run.result["converged"]
    assert "other independent starts" in closing_summary(run, load_plan(run.config))
    effort = run.history()["trajectories"]
    assert effort[0] == 16 < effort[-1] == effort.max() == 256


def test_the_summary_tells_of_a_gain_that_no_other_start_has_made():
    second = {"objective": -12.809, "behind": 0.0001, "stderr": 0.0018, "rounds": 6}
    winner = {"objective": -12.932, "behind": 0, "stderr": 0, "rounds": 20}
    (text,) = describe_starts({"starts": [winner, second]})
    assert text.endswith("ended at -12.809, and the winner at -12.932.")
    (text,) = describe_starts({"starts": [winner, second | {"rounds": 20}]})
    assert text.endswith("by 0.0001 ± 0.0018.")


@pytest.mark.slow
def test_gradients_finish_a_crowd(tmp_path):
    """Without repulsion, so that the best is known."""
    changes = {"protocol.duration": 0.5, "protocol.slices": 20}
    best = learn("abp_engine", tmp_path / "exact", changes)
    crowd = {"model.particles": 8, "model.epsilon": 0, "model.dt": 0.002, "model.trajectories": 32}
    run = learn("quickstart", tmp_path / "crowd", crowd | changes | {"evaluation.trajectories": 8})
    assert score(best.config, run.path)["work"][0] == pytest.approx(
        best.result["objective"]["mean"], rel=0.01
    )


@pytest.mark.slow
def test_chance_gains_among_many_starts_do_not_put_off_the_challengers(tmp_path):
    changes = {"search.population": 256, "search.families": 64, "search.generations": 9}
    changes |= {"protocol.duration": 0.3, "protocol.slices": 10, "evaluation.trajectories": 64}
    learn("abp_engine", tmp_path, NOISY | changes)
    with h5py.File(max(tmp_path.glob("records/generations-*.h5"))) as file:
        assert file["state/challenges"][()] >= 1


@pytest.mark.slow
@pytest.mark.parametrize("reach", [30, 3000])
def test_wide_bounds_do_no_harm(tmp_path, reach):
    run = learn(bead(reach=reach, trajectories=200), tmp_path, {})
    assert score(bead("MeanBead", reach=reach), run.path)["work"][0] == pytest.approx(
        8.34, rel=0.005
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"protocol.controls.kappa.max_rate": 8},
        {"objective.subject_to": {"r2": 1.5}},
        {"objective": {"minimize": "duration", "subject_to": {"work": -6}}},
    ],
    ids=["rate", "limit", "duration"],
)
@pytest.mark.slow
def test_limits_rates_and_a_sought_duration_work_as_without_noise(tmp_path, changes):
    changes = changes | {"protocol.slices": 20}
    best = learn("abp_engine", tmp_path / "exact", changes).result["objective"]["mean"]
    run = learn("abp_engine", tmp_path / "noisy", NOISY | changes | {"model.trajectories": 1000})
    found = exactly(run)
    assert found["objective"]["mean"] == pytest.approx(best, rel=0.03)
    for name, limit in run.config.to_dict()["objective"]["subject_to"].items():
        assert found["observables"][name]["mean"] < limit + 0.01 * abs(limit)
    assert not load_plan(run.config).space.too_fast(run.protocol)


def test_a_good_start_is_never_lost(tmp_path):
    best = learn(bead("MeanBead"), tmp_path / "exact", {})
    brief = {"search.generations": 2, "search.population": 16}
    run = learn(bead(trajectories=64), tmp_path / "noisy", brief | {"search.start": str(best.path)})
    assert score(best.config, run.path)["work"][0] < 1.001 * best.result["objective"]["mean"]


def test_one_cycle_can_take_the_place_of_uneven_ones():
    phases = [7, 3, 3, 3, 3, 9, 9, 6, 6, 6, 5]
    levels = np.repeat(np.arange(len(phases)) % 2, phases)[:, None, None].astype(float)
    variants = [copy_cycle(levels, np.random.default_rng(seed))[:, 0, 0] for seed in range(20)]
    lengths = [np.diff(np.flatnonzero(np.diff(each)))[1:-1] for each in variants]
    assert all(len(each) == len(levels) and each[0] == each[-1] == 0 for each in variants)
    assert min(np.ptp(each) for each in lengths if len(each) > 3) <= 1


@pytest.mark.parametrize(("slope", "jump_after"), [(-0.01, 8), (0.01, 6), (0, 7), (-3, 7)])
def test_a_jump_slides_downhill_unless_much_is_at_stake(slope, jump_after):
    kappa = np.linspace(0.6, 0.5, 12)
    table = np.column_stack([kappa, np.arange(12) < 7])[..., None]
    moved = table[slid(table, np.full(11, slope), most_at_stake=0.3), :, 0]
    np.testing.assert_array_equal(moved[:, 1], np.arange(12) < jump_after)
    np.testing.assert_array_equal(moved[:6, 0], kappa[:6])


@pytest.mark.slow
def test_a_control_does_not_stick_to_its_bound(tmp_path):
    """A nudge away from a bound costs work of its own, which must not pass for a gradient."""
    problem = {"protocol.slices": 20, "protocol.duration": 0.7}
    best = learn("passive_trap", tmp_path / "exact", problem)
    low, high = best.config.to_dict()["protocol"]["controls"][best.protocol.controls[0]]["bounds"]
    start = tmp_path / "on_bound.csv"
    start.write_text(f"t,{best.protocol.controls[0]}\n0,{high}\n0.7,{high}\n")
    run = learn("passive_trap", tmp_path / "noisy", NOISY | problem | {"search.start": str(start)})
    assert low < run.protocol.values[0, 0] < high
    assert exactly(run)["objective"]["mean"] < 1.005 * best.result["objective"]["mean"]


@pytest.mark.parametrize("goal", ["work + 100", "1000 * work"])
@pytest.mark.slow
def test_an_offset_or_a_factor_in_the_goal_changes_nothing(tmp_path, goal):
    problem = {"protocol.slices": 20, "objective.minimize": goal}
    exact = learn("abp_engine", tmp_path / "exact", problem)
    noisy = learn("abp_engine", tmp_path / "noisy", NOISY | problem | {"model.trajectories": 512})
    best = learn("abp_engine", tmp_path / "plain", {"protocol.slices": 20})
    least = best.result["objective"]["mean"]
    assert score(best.config, exact.path)["work"][0] == pytest.approx(least, rel=1e-4)
    assert score(best.config, noisy.path)["work"][0] == pytest.approx(least, rel=0.01)


def test_more_generations_go_on_from_where_it_stood(tmp_path):
    problem = NOISY | {"protocol.slices": 10, "search.population": 16}
    early = exactly(learn("abp_engine", tmp_path / "steps", problem | {"search.generations": 2}))
    run = learn("abp_engine", tmp_path / "steps", problem | {"search.generations": 6})
    learn("abp_engine", tmp_path / "whole", problem | {"search.generations": 6})
    assert_same_run(tmp_path / "steps", tmp_path / "whole")
    assert exactly(run)["objective"]["mean"] < early["objective"]["mean"]


@pytest.mark.slow
def test_the_search_comes_close_to_the_best_on_an_interacting_crowd(tmp_path):
    """The best known is −10.32, and activity that never ends gives about −10.0."""
    result = learn("quickstart", tmp_path, {"evaluation.trajectories": 16000}).result
    assert -10.36 < result["objective"]["mean"] < -10.28
    assert result["converged"]


def test_noise_does_not_roughen_a_smooth_optimum(tmp_path):
    run = learn(bead(trajectories=64), tmp_path, {"protocol.slices": 40})
    assert score(bead("MeanBead"), run.path)["work"][0] == pytest.approx(25 / 3, rel=0.005)


def test_ties_bring_more_trajectories(tmp_path):
    rare = {"objective.minimize": "escaped", "search.generations": 8}
    run = learn(bead("RareBead", trajectories=16), tmp_path, rare)
    assert run.history()["trajectories"][-1] > 3 * 16


def test_starts_that_end_far_apart_draw_a_warning(tmp_path):
    cut_short = NOISY | {"protocol.duration": 12, "search.generations": 2, "search.population": 16}
    result = learn("abp_engine", tmp_path, cut_short | {"search.families": 2}).result
    assert not result["converged"]
    assert result["starts"][1]["behind"] > 0.5
    assert any("a better optimum may lie elsewhere" in each for each in result["warnings"])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("quickstart", TINY_CROWD),
        ("abp_feedback", QUICK | TINY | {"search.refine": True}),
        ("abp_feedback", QUICK | TINY | {"search.refine": True, "feedback.policy": "network"}),
        ("abp_engine", QUICK | TINY | {"search.refine": True, "search.method": "racing"}),
    ],
)
@pytest.mark.slow
def test_a_kill_in_any_stage_loses_one_step_and_changes_no_bit(tmp_path, name, settings):
    settings = settings | {
        "search.generations": 6,
        "checkpoint_seconds": 0,
        "evaluation.trajectories": 700,
    }
    learn(name, tmp_path / "whole", settings)
    stages = "generations", "playoff", "memetic", "evaluation", "evaluation_end"
    records = [
        path for stage in stages for path in sorted(tmp_path.glob(f"whole/records/{stage}-*"))
    ]
    assert {each.name.split("-")[0] for each in records} >= {
        "generations",
        "playoff",
        "evaluation_end",
    }
    for kept in {1, 3, 7, len(records) // 2, len(records) - 3, len(records) - 1}:
        folder = shutil.copytree(tmp_path / "whole", tmp_path / str(kept))
        for path in [
            folder / "result.json",
            *folder.glob("records/files-*"),
            *(folder / "records" / each.name for each in records[kept:]),
        ]:
            path.unlink()
        before = {path: path.stat().st_ino for path in folder.glob("records/*")}
        learn(name, folder, settings)
        assert_same_run(tmp_path / "whole", folder)
        assert all(path.stat().st_ino == inode for path, inode in before.items())


def test_a_folder_of_the_first_release_keeps_its_search(tmp_path):
    """Its config named no method, and its default was another."""
    folder = shutil.copytree(ROOT / "tests/format_1/own", tmp_path / "old")
    given = {"protocol.slices": 4, "network.units": 2, "model.trajectories": 32}
    given |= {"search.population": 14, "search.generations": 30, "evaluation.trajectories": 64}
    run = learn(ROOT / "examples/moving_trap.yaml", folder, given)
    same = learn(
        ROOT / "examples/moving_trap.yaml", tmp_path / "new", given | {"search.method": "adaptive"}
    )
    assert [stage["stage"] for stage in run.result["stages"]] == ["start", "evolution"]
    np.testing.assert_allclose(run.history()["objective"], same.history()["objective"], rtol=1e-6)


def test_a_stored_state_may_lack_a_new_field_but_not_have_an_unknown_one():
    plan = load_plan("mb_N40_laptop").search
    search = memetic_search(plan, {"base": np.tile([4.0, 6], (100, 1))})
    search.adopt(search.starting_point()[None])
    older = {name: array for name, array in search.state.items() if name != "members/milestone"}
    (member,) = memetic_search(plan, older | {"bang_bang": np.empty(0)}).population.members
    np.testing.assert_array_equal(member.milestone, search.starting_point())
    with pytest.raises(TypeError, match="forgotten"):
        memetic_search(plan, search.state | {"forgotten": np.array(1)})


@pytest.mark.slow
def test_a_bang_bang_challenger_overtakes_a_lone_start_without_a_warning(tmp_path):
    """Without that challenger, the share of errors is about 0.015, and with it 0.008."""
    warm = {"model.temperature": 1.6, "model.trajectories": 2000, "evaluation.trajectories": 20000}
    brief = {"search.generations": 12, "search.families": 1, "search.population": 24}
    result = learn("nestbench_erasure", tmp_path, warm | brief).result
    assert result["objective"]["mean"] < 0.012
    assert [start["behind"] for start in result["starts"]] == [0]
    assert not result["warnings"]

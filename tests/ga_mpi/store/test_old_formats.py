"""Never make the folders in tests/format_* anew: they stand for what users have stored."""

import shutil

import numpy as np
import pytest
import yaml
from support import ROOT, fill_in

import ga_mpi


def copy_of(name, folder):
    return ga_mpi.open_run(shutil.copytree(ROOT / "tests" / name, folder / "run"))


@pytest.mark.parametrize("name", ["refined", "feedback"])
def test_format_version_1_opens_and_continues(tmp_path, name):
    run = copy_of(f"format_1/{name}", tmp_path)
    before = run.history()
    assert run.result["generations"] == len(before["generation"]) == 3
    assert run.result["warnings"] == []
    assert isinstance(run.protocol, ga_mpi.Policy) == (name == "feedback")
    found = ga_mpi.evaluate(run.config, run.path)["objective"]
    assert found["mean"] == pytest.approx(
        run.result["objective"]["mean"], abs=1e-9 + 4 * found["stderr"]
    )
    after = ga_mpi.learn(run.config.replace({"search.generations": 5}), run.path).history()
    assert after["generation"].tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_array_equal(after["objective"][:3], before["objective"])
    if name == "refined":  # the elite is a stored genome, which must still mean the same protocol
        assert after["objective"][3, 1] == pytest.approx(before["objective"][2].min(), rel=1e-9)


def test_a_sweep_of_format_1_opens_and_grows(tmp_path):
    sweep = copy_of("format_1/sweep", tmp_path)
    before = [run.history()["objective"] for run in sweep.runs]
    assert [run.protocol.values.shape for run in sweep.runs] == [(4, 1)] * 2
    more = {"search.generations": 3, "sweep": {"protocol.duration": [0.5], "seed": [0, 1, 2]}}
    runs = ga_mpi.learn(sweep.config.replace(more), sweep.path).runs
    assert [run.result["generations"] for run in runs] == [3, 3, 3]
    np.testing.assert_array_equal([run.history()["objective"][:2] for run in runs[:2]], before)
    assert {run.config.to_dict()["search"]["method"] for run in runs} == {"adaptive"}


def test_an_own_model_of_format_1_opens_without_its_file_and_continues_beside_it(tmp_path):
    run = copy_of("format_1/own", tmp_path)
    assert run.protocol.values.shape == (4, 1)
    shutil.copy(ROOT / "examples/moving_trap.py", tmp_path)
    config = ga_mpi.load_config(run.path / "config.yaml", {"search.generations": 4})
    assert ga_mpi.learn(config, run.path).result["generations"] == 4


@pytest.mark.parametrize("name", ["experiment", "first_round"])
def test_an_experiment_of_format_1_goes_on_in_mid_round_with_its_keys_sorted(tmp_path, name):
    run = copy_of(f"format_1/{name}", tmp_path)
    handed_out = {path: path.read_bytes() for path in run.path.glob("round*/*")}
    stored = run.path / "config.yaml"
    stored.write_text(yaml.safe_dump(yaml.safe_load(stored.read_text())))
    ga_mpi.ask(run.path)
    assert {path: path.read_bytes() for path in run.path.glob("round*/*")} == handed_out
    while sheet := ga_mpi.ask(run.path):
        fill_in(sheet, [3, 2, 4, 5])
        ga_mpi.tell(run.path)
    assert run.result["objective"]["mean"] == 3.5
    assert run.protocol.controls == ("power", "gap")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["racing", "cycle", "crowd"])
def test_format_version_2_opens_whole_and_continues(tmp_path, name):
    run = copy_of(f"format_2/{name}", tmp_path)
    before, result = run.history(), run.result
    assert result["generations"] == len(before["generation"]) == 2
    assert run.protocol.duration == pytest.approx(result["duration"])
    assert ga_mpi.learn(run.config, run.path).result == result
    after = ga_mpi.learn(run.config.replace({"search.generations": 3}), run.path).history()
    assert after["generation"].tolist() == [0, 1, 2]
    np.testing.assert_array_equal(after["objective"][:2], before["objective"])


def test_a_folder_stopped_within_the_second_releases_refinement_goes_on_from_its_best(tmp_path):
    run = copy_of("format_2/stopped", tmp_path)
    exact = run.config.replace({"model.method": "exact", "model.dt": None, "search": None})
    before = ga_mpi.evaluate(exact, run.path)["objective"]["mean"]
    assert not run.result
    assert ga_mpi.learn(run.config, run.path).result["stages"][-1]["stage"] == "refinement"
    assert ga_mpi.evaluate(exact, run.path)["objective"]["mean"] < before


@pytest.mark.parametrize("name", ["exact", "noisy"])
def test_format_version_3_opens_whole_and_continues(tmp_path, name):
    run = copy_of(f"format_3/{name}", tmp_path)
    before, result = run.history(), run.result
    assert result["generations"] == len(before["generation"]) == 2
    assert ga_mpi.learn(run.config, run.path).result == result
    after = ga_mpi.learn(run.config.replace({"search.generations": 3}), run.path).history()
    assert after["generation"].tolist() == [0, 1, 2]
    np.testing.assert_array_equal(after["objective"][:2], before["objective"])


def test_the_readmes_well_of_the_second_release_goes_on_from_the_users_own_config(tmp_path):
    """It ran on trajectories then, with a step that today's formula would not choose."""
    run = copy_of("format_2/well", tmp_path)
    before, step = run.history()["objective"], run.config.model.dt
    given = ga_mpi.load_config(ROOT / "tests/format_2/configs/well.yaml", {"search.generations": 3})
    after = ga_mpi.learn(given, run.path)
    assert (after.config.model.method, after.config.model.dt) == ("langevin", step)
    np.testing.assert_array_equal(after.history()["objective"][:2], before)
    assert after.result["generations"] == 3


KINDS = ["exact", "grid", "noisy", "crowd", "cycle", "network"]


@pytest.mark.parametrize("source", ["stored", "given"])
@pytest.mark.parametrize("state", ["finished", "stopped"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_each_kind_of_the_third_release_opens_whole_and_goes_on(tmp_path, kind, state, source):
    run = copy_of(f"format_3/{kind}_{state}", tmp_path)
    before, result, protocol = run.history(), run.result, run.protocol
    assert len(before["generation"]) == (3 if result else 2)
    assert bool(result) == (state == "finished")
    assert protocol.values.shape[0] == 6
    config = run.config if source == "stored" else ROOT / f"tests/format_3/configs/{kind}.yaml"
    if result:
        assert ga_mpi.learn(config, run.path).result == result
    step = run.config.model.dt
    after = ga_mpi.learn(ga_mpi.load_config(config, {"search.generations": 4}), run.path)
    assert after.result["generations"] == 4
    assert after.config.model.dt == step
    for name, values in before.items():
        np.testing.assert_array_equal(after.history()[name][: len(values)], values)
    # The stored members must still mean the same protocols.
    ranges = after.config.setting.upper - after.config.setting.lower
    following = after.history()["best_protocol"][len(before["generation"])]
    phases = range(6 if kind == "cycle" else 1)  # a mutation may shift a cycle, at no cost
    moved = [np.abs(np.roll(following, k, axis=0) - protocol.values) for k in phases]
    assert min(np.median(each / np.minimum(ranges, 20)) for each in moved) < 0.3


@pytest.mark.parametrize("state", ["finished", "stopped"])
def test_an_experiment_of_the_third_release_opens_and_goes_on(tmp_path, state):
    run = copy_of(f"format_3/experiment_{state}", tmp_path)
    handed_out = {path: path.read_bytes() for path in run.path.glob("round*/*-p*.csv")}
    ga_mpi.learn(ROOT / "tests/format_3/configs/experiment.yaml", run.path)
    while sheet := ga_mpi.ask(run.path):
        fill_in(sheet, [3, 2, 4, 5])
        ga_mpi.tell(run.path)
    assert {path: path.read_bytes() for path in run.path.glob("round*/*-p*.csv")} == handed_out
    assert run.result["objective"]["mean"] == 3.5

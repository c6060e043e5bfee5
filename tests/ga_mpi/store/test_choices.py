"""A folder keeps what it began with, also what ga-mpi chose for it."""

import pytest
from support import CASES, TINY, TINY_CROWD, assert_same_run, learn

import ga_mpi
from ga_mpi._config import load_plan
from sims import Model


@pytest.mark.slow
def test_a_stored_config_gives_the_same_bits(tmp_path):
    first = learn(CASES / "stored_config.yaml", tmp_path / "a", {})
    assert load_plan(first.config).search.coarseness > 1
    learn(first.path / "config.yaml", tmp_path / "b", {})
    assert_same_run(tmp_path / "a", tmp_path / "b")


@pytest.mark.parametrize("source", [CASES / "given_dt.yaml", "quickstart"])
@pytest.mark.slow
def test_no_step_is_longer_than_a_given_one(tmp_path, monkeypatch, source):
    longest, steps = [], Model.steps

    def noted(model, durations):
        found = steps(model, durations)
        longest.append((durations / found.clip(1)).max())
        return found

    monkeypatch.setattr(ga_mpi.load_config(source).model.__class__, "steps", noted)
    learn(source, tmp_path / "given", TINY | {"model.dt": 4e-4, "model.trajectories": 8})
    assert 3e-4 < max(longest) <= 4e-4 * (1 + 1e-9)


def test_a_value_is_the_users_once_it_is_set_or_edited():
    stored = ga_mpi.load_config(CASES / "stored_config.yaml").to_dict()
    step = stored["model"]["dt"]
    assert stored["chosen"]["dt"] == step
    assert load_plan(stored).content == stored
    edited = stored | {"model": stored["model"] | {"dt": step / 2}}
    for plan in (load_plan(edited), load_plan(stored, {"model.dt": step})):
        assert plan.chosen.dt is None
        assert plan.search.coarseness == 1
    assert load_plan(edited, {"model.dt": None}).content == stored


@pytest.mark.slow
def test_a_folder_keeps_its_lanes_on_another_cpu(tmp_path, monkeypatch):
    changes = TINY_CROWD | {"model.trajectories": 32}
    monkeypatch.setattr("sims._equations.crowd.prepared.widest_lanes", lambda: 16)
    whole = learn("quickstart", tmp_path / "whole", changes)
    learn("quickstart", tmp_path / "moved", changes | {"search.generations": 2})
    monkeypatch.setattr("sims._equations.crowd.prepared.widest_lanes", lambda: 8)
    assert (
        learn("quickstart", tmp_path / "moved", changes).config.to_dict()["chosen"]["lanes"] == 16
    )
    assert_same_run(whole.path, tmp_path / "moved")
    assert learn("quickstart", tmp_path / "new", changes).result != whole.result

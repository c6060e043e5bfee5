"""The evolution strategy, and budgets."""

import numpy as np
import pytest
from support import CASES, assert_same_run, flags, launch, learn

import ga_mpi

COULOMB = CASES / "coulomb.yaml"


def coulomb_work(protocol):
    """By the virial theorem, d⟨r²⟩/dt = 22 − 2 k ⟨r²⟩ for these ten charges."""
    r2, before, work = 11, 1, 0
    for time, (k,) in zip(np.diff(protocol.times), protocol.values, strict=True):
        work += (k - before) * r2 / 2
        r2, before = 11 / k + (r2 - 11 / k) * np.exp(-2 * k * time), k
    return work + (5 - before) * r2 / 2


@pytest.mark.slow
def test_a_budget_alone_finds_a_smooth_optimum(tmp_path):
    run = learn(COULOMB, tmp_path, {"search.budget": "10 core-seconds"})
    assert run.config.to_dict()["search"]["method"] == "strategy"
    assert coulomb_work(run.protocol) == pytest.approx(13.506, abs=0.02)
    assert np.abs(np.diff(run.protocol.values[:, 0])).max() < 0.2


@pytest.mark.slow
def test_its_bits_do_not_depend_on_the_ranks_and_its_budget_may_grow(tmp_path):
    changes = {"search.budget": "1 core-second", "search.method": "strategy"}
    one = learn(COULOMB, tmp_path / "one", changes)
    done = launch("run", COULOMB, "--out", tmp_path / "three", *flags(changes), ranks=3)
    assert done.returncode == 0, done.stderr
    assert_same_run(one.path, tmp_path / "three")
    before = one.generations
    assert (
        learn(COULOMB, one.path, changes | {"search.budget": "2 core-seconds"}).generations > before
    )


def test_it_keeps_a_limit(tmp_path):
    exact = {"objective.subject_to": {"r2": 1.2}, "protocol.duration": 0.6, "protocol.slices": 20}
    best = learn("abp_engine", tmp_path / "exact", exact)
    noisy = {"model.method": "langevin", "model.dt": 0.005, "search.method": "strategy"}
    run = learn(
        "abp_engine", tmp_path / "noisy", exact | noisy | {"search.budget": "3 core-seconds"}
    )
    found = ga_mpi.evaluate(best.config, run.path)
    assert found["observables"]["r2"]["mean"] < 1.2 * 1.01
    assert found["objective"]["mean"] == pytest.approx(best.result["objective"]["mean"], rel=0.1)


@pytest.mark.parametrize(
    "budget", [2, "2 minutes", "0 core-hours", "-1 core-hours", "nan core-days"]
)
def test_a_budget_needs_its_unit(budget):
    with pytest.raises(ga_mpi.InputError, match=r"search\.budget: .* write 2 core-minutes"):
        ga_mpi.load_config("passive_trap", {"search.budget": budget})


def test_a_search_that_keeps_no_budget_refuses_one():
    with pytest.raises(ga_mpi.InputError, match=r"search\.budget: the method plain"):
        ga_mpi.load_config("quickstart", {"search.budget": "1 core-hour", "search.method": "plain"})

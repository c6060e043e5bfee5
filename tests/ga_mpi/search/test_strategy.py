"""The evolution strategy, and budgets."""

import h5py
import numpy as np
import pytest
from scipy.optimize import minimize
from support import CASES, assert_same_run, flags, launch, learn, protocol_of

import ga_mpi
from benchmarks.assembly import coulomb_means
from ga_mpi._config import load_plan
from ga_mpi._search.strategy.knots import Knots

COULOMB = CASES / "coulomb.yaml"


@pytest.mark.slow
def test_a_budget_alone_finds_a_smooth_optimum(tmp_path):
    run = learn(COULOMB, tmp_path, {"search.budget": "10 core-seconds"})
    assert run.config.to_dict()["search"]["method"] == "strategy"
    assert coulomb_means(run.protocol)[0] == pytest.approx(13.506, abs=0.02)
    assert np.abs(np.diff(run.protocol.values[:, 0])).max() < 0.2


@pytest.mark.slow
def test_the_lag_of_a_coarse_step_leaves_no_spikes_at_the_ends(tmp_path):
    """Not even with ten knots. The optimum goes from 1.76 to 3.77."""
    run = learn(
        COULOMB, tmp_path, {"search.budget": "12 core-seconds", "search.method": "strategy"}
    )
    assert run.config.to_dict()["chosen"]["coarseness"] == 3
    with h5py.File(max(tmp_path.glob("records/generations-*.h5"))) as file:
        ends = 0.5 + 5.5 * file["state/tables"][-1, [0, -1], 0, 0]
    assert ends == pytest.approx([1.76, 3.77], rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_flattening_moves_only_peaks_and_dips_and_keeps_the_mean(seed):
    knots = Knots(load_plan("passive_trap").space, 10, 1, np.empty(0))
    levels = np.random.default_rng(seed).permutation(10) / 10
    flattened = knots.flattened(np.append(levels, 0.7), 0.02)
    assert flattened[-1] == 0.7
    moves = flattened[:-1] - levels
    rises = np.diff(levels) > 0
    is_dip, is_peak = rises[1:] & ~rises[:-1], rises[:-1] & ~rises[1:]
    assert moves[1:-1] == pytest.approx(0.02 * is_dip - 0.02 * is_peak)
    assert moves.sum() == pytest.approx(0)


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


@pytest.mark.slow
def test_it_keeps_a_limit_at_the_least_cost(tmp_path):
    """Without the limit, r² would end at 3.6."""
    changes = {"objective.subject_to": {"r2": 3}, "search.budget": "10 core-seconds"}
    run = learn(COULOMB, tmp_path, changes | {"search.method": "strategy", "protocol.slices": 20})

    def means(values):
        return coulomb_means(protocol_of(run.config, run.protocol.times, values))

    limit = {"type": "ineq", "fun": lambda values: 3 - means(values)[1]}
    best = minimize(lambda k: means(k)[0], [5] * 20, bounds=[(0.5, 6)] * 20, constraints=limit)
    work, r2 = coulomb_means(run.protocol)
    assert r2 < 3
    assert work == pytest.approx(best.fun, rel=0.015)


@pytest.mark.slow
def test_a_limit_that_it_just_misses_does_not_send_it_back_to_its_start(tmp_path):
    changes = {"objective.subject_to": {"r2": 1.2}, "protocol.duration": 0.6, "protocol.slices": 20}
    changes |= {"model.method": "langevin", "model.dt": 0.005, "search.method": "strategy"}
    result = learn("abp_engine", tmp_path, changes | {"search.budget": "2 core-seconds"}).result
    assert result["feasible"]
    assert result["objective"]["mean"] < 2 * result["stages"][0]["objective"] < 0


@pytest.mark.parametrize(
    "budget", [2, "2 minutes", "0 core-hours", "-1 core-hours", "nan core-days"]
)
def test_a_budget_needs_its_unit(budget):
    with pytest.raises(ga_mpi.InputError, match=r"search\.budget: .* write 2 core-minutes"):
        ga_mpi.load_config("passive_trap", {"search.budget": budget})


def test_a_search_that_keeps_no_budget_refuses_one():
    with pytest.raises(ga_mpi.InputError, match=r"search\.budget: the method plain"):
        ga_mpi.load_config("quickstart", {"search.budget": "1 core-hour", "search.method": "plain"})

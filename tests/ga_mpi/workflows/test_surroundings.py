"""Threads, cores and clocks."""

import os
import subprocess
import sys
import types

import pytest
from support import ROOT, assert_same_run, launch

from ga_mpi._config import load_plan
from ga_mpi._workflows import costs

LEARN = """
import sys, ga_mpi
small = {"network.units": 64, "search.generations": 3, "search.families": 1, "protocol.slices": 30}
ga_mpi.learn(ga_mpi.load_config("aoup_sst", small), sys.argv[1])
"""


@pytest.mark.slow
def test_the_number_of_blas_threads_changes_no_bit(tmp_path):
    for threads in "12":
        env = os.environ | {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
        subprocess.run([sys.executable, "-c", LEARN, tmp_path / threads], env=env, check=True)
    assert_same_run(tmp_path / "1", tmp_path / "2")


def test_check_counts_the_cores_that_it_may_use():
    one = {min(os.sched_getaffinity(0))}
    done = launch("check", "passive_trap", preexec_fn=lambda: os.sched_setaffinity(0, one))
    assert "on 1 core " in done.stdout


def test_a_rest_at_the_final_jump_is_not_forecast_for_every_slice(monkeypatch):
    """On a clock that counts the simulated time."""
    plan, clock = (
        load_plan(
            ROOT / "examples/moving_trap.yaml", {"model.trajectories": 8, "search.method": "plain"}
        ),
        [0.0],
    )

    def scored(block):
        clock[0] += block.batch.times[0, -1] + 2

    monkeypatch.setattr(costs, "scored", scored)
    monkeypatch.setattr(costs, "time", types.SimpleNamespace(perf_counter=lambda: clock[0]))
    assert costs.measure_cost(plan).generation == pytest.approx(3, rel=0.01)


def test_the_forecast_of_many_starts_is_near_the_work_of_a_full_run(monkeypatch):
    """mb_N40 took 5,400 core-seconds where a trajectory took 0.7 ms."""
    monkeypatch.setattr(costs, "_seconds_of_a_trajectory", lambda *_: 0.7e-3)
    cost = costs.measure_cost(load_plan("mb_N40"))
    assert 5400 / 1.5 < cost.total < 5400 * 1.5
    assert cost.busy(256) > 0.75

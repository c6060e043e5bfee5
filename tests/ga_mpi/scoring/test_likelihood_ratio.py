"""A crowd's gradients. Without repulsion it is many single particles, which are solved exactly."""

import numpy as np
import pytest

from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Differentiate, Purpose, Score, Scorer
from ga_mpi._search.memetic.adam import edge_gradients

VALUES = np.array([[6.5, 9], [4.2, 10], [2.5, 3], [1.3, 0.5]])
PROBLEM = {"protocol.duration": 0.6, "protocol.slices": 4, "protocol.controls.kappa.initial": 3}
CROWD = {"model": {"kind": "abp", "particles": 6, "epsilon": 0, "dt": 1e-3, "trajectories": 128}}


def exact(goal, times, values):
    plan = load_plan("abp_engine", PROBLEM | {"objective.minimize": goal})
    batch = Batch(np.array([times]), np.array([values]), plan.space.setting.final)
    return Scorer(Team(), plan).answer(Score(batch, Purpose.SEARCH)).means[goal][0]


def sampled_gradients(goal, times, values, quieten):
    """Twenty independent estimates."""
    plan = load_plan("abp_engine", PROBLEM | CROWD | {"objective.minimize": goal})
    scorer, batch = (
        Scorer(Team(), plan),
        Batch(times[None], values[None], plan.space.setting.final),
    )
    response = scorer.answer(Differentiate(batch, 99, 400)).response if quieten else None
    return np.array(
        [
            scorer.answer(Differentiate(batch, step, 400, 1, response)).gradients[goal][0]
            for step in range(20)
        ]
    )


@pytest.mark.parametrize("goal", ["work_per_particle", "r2"])
@pytest.mark.slow
def test_gradients_agree_with_the_exact_solvers_differences(goal):
    times, nudges = np.linspace(0, 0.6, 5), 1e-5 * np.eye(8).reshape(8, 4, 2)
    expected = [exact(goal, times, VALUES + n) - exact(goal, times, VALUES - n) for n in nudges]
    expected, errors = np.reshape(expected, (4, 2)) / 2e-5, []
    for quieten in (False, True):
        found = sampled_gradients(goal, times, VALUES, quieten)
        errors.append(found.std(axis=0, ddof=1) / np.sqrt(len(found)))
        assert (np.abs(found.mean(axis=0) - expected) < 4 * errors[-1] + 1e-4).all()
        assert errors[-1].max() < 0.05 * np.abs(expected).max()
    assert errors[1][:-1].sum() < errors[0][:-1].sum()


def test_the_slope_of_an_edge_agrees_with_the_exact_solver():
    times, values = np.array([0, 0.39, 0.4, 0.41, 0.6]), VALUES[[1, 1, 3, 3]]
    later = np.array([0, 0, 1e-5, 0, 0])
    goal = "work_per_particle"
    expected = (exact(goal, times + later, values) - exact(goal, times - later, values)) / 2e-5
    found = [
        edge_gradients(values, each)[1] / 0.01
        for each in sampled_gradients(goal, times, values, True)
    ]
    assert abs(np.mean(found) - expected) < 4 * np.std(found) / 19**0.5 < 0.3 * abs(expected)

"""On crowds without repulsion, whose means the exact solver knows."""

import numpy as np
import pytest
from support import protocol_of, score

import ga_mpi

TIMES, VALUES = [0, 0.2, 0.45, 0.6], [[6, 9], [3.5, 9], [1.3, 0]]
PROBLEM = {"protocol.duration": 0.6, "protocol.controls.kappa.final": 2.5}
CROWD = PROBLEM | {"model.particles": 4, "model.epsilon": 0, "model.dt": 5e-4}


def work_of(config):
    return score(config, protocol_of(config, TIMES, VALUES))["work_per_particle"]


def test_they_shrink_the_error_and_keep_the_mean(monkeypatch):
    right = work_of(ga_mpi.load_config("abp_engine", PROBLEM))[0]
    config = ga_mpi.load_config("quickstart", CROWD | {"model.trajectories": 2000})
    mean, error = work_of(config)
    monkeypatch.setattr("sims._abp.crowd.AbpCrowd.can_differentiate", lambda *_: False)
    assert abs(mean - right) < 3 * error
    assert 0 < error < 0.7 * work_of(config)[1]


@pytest.mark.slow
@pytest.mark.parametrize("trajectories", [16, 200])
def test_the_error_is_the_scatter_among_seeds(trajectories):
    right = work_of(ga_mpi.load_config("abp_engine", PROBLEM))[0]
    config = ga_mpi.load_config("quickstart", CROWD | {"model.trajectories": trajectories})
    means, errors = np.transpose([work_of(config.replace({"seed": seed})) for seed in range(80)])
    assert means.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.22)
    assert abs(means.mean() - right) < 3.3 * means.std() / 80**0.5


def test_a_variance_is_that_of_the_trajectories_themselves():
    changes = CROWD | {"model.trajectories": 800, "objective.minimize": "variance(work)"}
    config = ga_mpi.load_config("quickstart", changes)
    protocol = protocol_of(config, TIMES, VALUES)
    works = np.hstack([block["work"][-1] for block in ga_mpi.replay(config, protocol, frames=2)])
    assert score(config, protocol)["variance(work)"][0] == pytest.approx(works.var(), rel=0.25)

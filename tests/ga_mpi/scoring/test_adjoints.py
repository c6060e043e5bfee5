"""Every adjoint against differences of what `evaluate` gives."""

import numpy as np
import pytest

from ga_mpi._config import load_plan
from ga_mpi._ground import Team
from ga_mpi._protocol import Batch
from ga_mpi._scoring import Purpose, Score, Scorer, problem_of
from ga_mpi._scoring.gradients import ExactGradients

ODD = {"diffusion": 0.7, "mobility": 1.3, "persistence_time": 0.4, "active_diffusion": 1.7}
FREE = {"protocol.controls.alpha.final": "free", "protocol.hold": 0.3}
INERTIAL = {
    "model.observables": {"speed": "c * x * x_dot / duration"},
    "model.potential": "(2 + c / 40) * (x - c)^2",
}
CASES = {
    "moments": (
        "aoup_sst",
        {"model": {"kind": "aoup", **ODD}, "objective.minimize": "heat + work"},
    ),
    "a free end and a hold": ("aoup_sst", FREE),
    "an engine": ("abp_engine", {"objective.subject_to": {"r2": 1}}),
    "a cycle": ("abp_cycle", {"objective.subject_to": {"r2": 1}}),
    "a cycle of equations": ("heat_engine", {"objective.maximize": "efficiency + heat"}),
    "inertia": ("nestbench_trap_underdamped", INERTIAL | {"objective.minimize": "heat + speed"}),
    "distances": ("abp_sst", {"objective.minimize": "total_variation + delta + radial_mse + work"}),
}


@pytest.mark.parametrize("case", CASES)
def test_an_adjoint_agrees_with_differences(case):
    plan, rng = load_plan(*CASES[case]), np.random.default_rng(5)
    scorer, setting = Scorer(Team(), plan), plan.space.setting
    assert plan.model.can_differentiate(setting)
    lengths = rng.dirichlet(np.full(4, 4)) * min(setting.duration, 2)
    values = rng.uniform(setting.lower, setting.upper, (4, len(setting.lower)))
    means, gradients = ExactGradients(plan.model, problem_of(plan))(lengths, values)

    def scored(lengths, values):
        batch = Batch(np.append(0, np.cumsum(lengths))[None], values[None], setting.final)
        return np.array(
            [scorer.answer(Score(batch, Purpose.SEARCH)).means[name][0] for name in means]
        )

    np.testing.assert_allclose([*means.values()], scored(lengths, values), rtol=1e-7)
    assert means.keys() >= setting.goal
    for _ in range(4):
        by_value, by_length = 1e-5 * rng.normal(size=values.shape), 1e-6 * rng.normal(size=4)
        for part, moves in enumerate([(0, by_value), (by_length, 0)]):
            raised, lowered = (
                scored(lengths + s * moves[0], values + s * moves[1]) for s in (1, -1)
            )
            found = [np.sum(gradients[name][part] * moves[1 - part]) for name in means]
            np.testing.assert_allclose(found, (raised - lowered) / 2, rtol=2e-3, atol=1e-13)


def test_differences_stand_in_where_there_is_no_adjoint(monkeypatch):
    plan = load_plan("abp_engine", {"protocol.duration": [0.5, 2]})
    protocol = np.full(3, 0.4), np.array([[7, 3.0], [2, 11], [1, 0]])
    expected = ExactGradients(plan.model, problem_of(plan))(*protocol)[1]["work_per_particle"]
    monkeypatch.setattr(type(plan.model), "can_differentiate", lambda *_: False)
    found = ExactGradients(plan.model, problem_of(plan))(*protocol)[1]["work_per_particle"]
    np.testing.assert_allclose(found.controls, expected.controls, rtol=1e-3, atol=1e-4)
    assert found.lengths.sum() == pytest.approx(expected.lengths.sum(), rel=1e-4)

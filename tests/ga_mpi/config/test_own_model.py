import numpy as np
import pytest
from models import bead
from support import ROOT, TINY, learn, score

import ga_mpi

SOURCE = (ROOT / "examples/moving_trap.py").read_text()
CONFIG = ROOT / "examples/moving_trap.yaml"


def edited(folder, old, new):
    assert old in SOURCE
    (folder / "mine.py").write_text(SOURCE.replace(old, new))
    return TINY | {"model.kind": f"{folder}/mine.py:MovingTrap"}


def test_its_parameters_are_used_and_validated():
    config = ga_mpi.load_config(
        CONFIG, {"model.stiffness": 2.5, "model.temperature": 0.3, "model.trajectories": 1e5}
    )
    mean, stderr = score(config, "final_jump")["work"]
    assert abs(mean - 2.5 / 2 * 25) < 3.5 * stderr
    assert stderr == pytest.approx(5 * np.sqrt(2.5 * 0.3 / 1e5), rel=0.02)
    for changes, message in (
        ({"model.stiffness": -1}, "greater than 0"),
        ({"model.stifness": 1}, "did you mean stiffness"),
    ):
        with pytest.raises(ga_mpi.InputError, match=message):
            ga_mpi.load_config(CONFIG, changes)


@pytest.mark.slow
def test_the_compiled_example_agrees_with_the_master_equation():
    given = {"model.height": 3, "model.temperature": 1.7, "model.trajectories": 8000}
    mean, stderr = score(ga_mpi.load_config(ROOT / "examples/fast_well.yaml", given), "linear")[
        "work"
    ]
    same = {"model.potential": "3 * (x^2 - 1)^2 - E * tilt * x", "model.temperature": 1.7}
    solved, _ = score(ga_mpi.load_config("double_well", same), "linear")["work"]
    assert abs(mean - solved) < 3.5 * stderr < 0.03 * solved


def test_it_can_come_from_a_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    assert score(
        ga_mpi.load_config(CONFIG, {"model.kind": "moving_trap:MovingTrap"}), "linear"
    ) == score(CONFIG, "linear")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("import numpy as np", "import numpy as", r"line \d+: SyntaxError"),
        ("import numpy as np", "import nompy", r"line \d+: ModuleNotFoundError"),
        ("np.exp(-k", "np.exp(-kk", r"line \d+: NameError"),
        ("class MovingTrap", "class MovingTrop", "did you mean MovingTrop"),
        ("def observe", "def observes", "lacks observe"),
        ('("centre",)', '("centre")', "lacks a tuple of controls"),
        ('{"work": state["work"]}', '{"work": state["work"].mean()}', "work has shape"),
        ('{"work": state["work"]}', '{"heat": state["work"]}', "observe must return"),
        (
            "rng.standard_normal(x.shape[1])",
            "np.random.standard_normal(x.shape[1])",
            "not reproducible",
        ),
        ("rng.standard_normal(x.shape[1])", "rng.standard_normal(x.shape)", "not reproducible"),
    ],
)
def test_a_mistake_points_to_the_users_file(tmp_path, old, new, expected):
    with pytest.raises(ga_mpi.InputError, match=rf"mine\.py.*{expected}"):
        learn(CONFIG, tmp_path / "out", edited(tmp_path, old, new))
    assert not (tmp_path / "out").exists()


def test_non_finite_scores_are_counted_and_never_selected(tmp_path):
    blows_up = (
        'state["work"][(centre > 5.2).any(axis=1)] = -np.inf\n            state["centre"][:] ='
    )
    run = learn(
        CONFIG,
        tmp_path / "out",
        edited(tmp_path, 'state["centre"][:] =', blows_up) | {"search.generations": 10},
    )
    history = run.history()
    assert run.result["non_finite"] == np.isinf(history["objective"]).sum() > 0
    assert history["best_protocol"].max() <= 5.2
    assert run.protocol.values.max() <= 5.2


def test_a_model_that_never_gives_a_finite_score_fails(tmp_path):
    with pytest.raises(ga_mpi.RunError, match="finite"):
        learn(
            CONFIG, tmp_path / "out", edited(tmp_path, "np.zeros(count)", "np.full(count, np.nan)")
        )


def test_exact_is_refused_for_a_model_with_noise():
    with pytest.raises(ga_mpi.InputError, match=r"model\.method: Bead is not exact"):
        ga_mpi.evaluate(bead(method="exact"), "linear")
    with pytest.raises(ga_mpi.InputError, match=r"model\.method"):
        ga_mpi.load_config("nestbench_ising", {"model.method": "exact"})


@pytest.mark.parametrize("name", ["nestbench_ising", "abp_feedback"])
def test_no_kernel_gets_arrays_that_it_would_overrun(name):
    config, rng = ga_mpi.load_config(name), np.random.default_rng(0)
    controls = config.setting.initial
    state = {key: array[None] for key, array in config.model.start(controls, 3, rng).items()}
    with pytest.raises(ValueError, match="and not 3"):
        config.model.advance(state, np.ones(1), controls[None, :, None, None], rng)

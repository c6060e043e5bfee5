"""Pictures, tables and summaries say what is so."""

import re

import numpy as np
import pytest
from support import CASES, DEFAULT_SEARCH, TINY, learn, score

import ga_mpi
from analysis._cli import main
from analysis._population import diversity
from analysis._series import MOMENTS, time_series
from analysis._several import _error_of_a_run
from ga_mpi._config import load_plan
from ga_mpi._workflows import closing_summary, describe_status


@pytest.mark.slow
def test_a_sweeps_error_bars_cover_the_exact_scores(tmp_path):
    """A bar is one run's error. The mean of two is within it 84% of the time, or a little more."""
    small = DEFAULT_SEARCH | {"search.generations": 1, "evaluation.trajectories": 200}
    sweep = learn("passive_trap", tmp_path, small | {"sweep.seed": [*range(80)]})
    sampled = np.array([run.result["objective"] for run in sweep.runs]).reshape(-1, 2)
    exact = np.reshape([score("passive_trap", run.path)["work"][0] for run in sweep.runs], (-1, 2))
    misses = np.array([np.mean([each["mean"] for each in pair]) for pair in sampled]) - exact.mean(
        1
    )
    assert 0.72 < np.mean(np.abs(misses) < [*map(_error_of_a_run, sampled)]) < 0.99
    assert describe_status(sweep).count("cut short") == 80
    assert (tmp_path / "summary.csv").read_text().split()[1].split(",")[-2] == "0"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["memetic", "adaptive", "strategy", "surrogate"])
def test_every_score_has_a_true_error_and_every_member_its_protocol(tmp_path, method):
    changes = {"search.method": method, "search.generations": 6, "search.population": 24}
    changes |= {} if method in ("memetic", "strategy") else {"search.refine": False}
    run = learn(
        "passive_trap", tmp_path, DEFAULT_SEARCH | changes | {"evaluation.trajectories": 64}
    )
    history, misses = run.history(), []
    assert (
        history["objective_error"].shape == history["sample_size"].shape == history["family"].shape
    )
    assert (history["sample_size"] > 1).all()
    for k, row in enumerate(history["members"][:, 0]):
        values = history["member_protocols"][k, 0].astype(float).clip(1, 5)
        exact = score(
            "passive_trap", ga_mpi.Protocol(("alpha",), run.protocol.times, values, np.array([5.0]))
        )
        misses.append(
            (history["objective"][k, row] - exact["work"][0]) / history["objective_error"][k, row]
        )
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 2.5
    assert diversity(run, history).any() == (method != "strategy")
    summary = closing_summary(run, load_plan(run.config))
    assert re.search(r"start +work [\d.]+ ± ", summary)
    assert [each["behind"] for each in run.result["starts"][:1]] in ([], [0])


@pytest.mark.slow
def test_swimmers_on_a_ring_get_only_pictures_that_show_something(tmp_path):
    run = learn(
        CASES / "light.yaml", tmp_path, {"search.generations": 4, "model.trajectories": 200}
    )
    assert main(["report", str(tmp_path), "--trajectories=4000"]) == 0
    page, positions = (
        (tmp_path / "report" / name).read_text() for name in ("index.html", "positions.csv")
    )
    assert "final steady state" not in positions
    places = [float(row.split(",")[2]) for row in positions.splitlines()[1:]]
    assert 0 < min(places) < 0.2 < 9.8 < max(places) < 10
    assert "work," not in (tmp_path / "report/series.csv").read_text()
    assert "<td>linear" in page and "<td>final_jump" not in page and "%)" not in page
    assert run.result["objective"]["mean"] > 0.3


@pytest.mark.slow
def test_charges_are_drawn_as_dots_and_their_steady_state_is_kept(tmp_path):
    config = ga_mpi.load_config(CASES / "coulomb.yaml")
    series = time_series(config, ga_mpi.load_protocol(config, "linear"), tmp_path, 400)
    assert series["diameter"].max() < 0.2 * np.ptp(series["replica"][-1])
    r2 = series["p_r"][len(MOMENTS)] @ series["r"] ** 2 * (series["r"][1] - series["r"][0])
    assert r2 == pytest.approx(11 / 5, rel=0.04)


@pytest.mark.slow
def test_a_comparison_prints_differences_with_their_errors(tmp_path, capsys):
    noisy = DEFAULT_SEARCH | TINY | {"evaluation.trajectories": 400}
    runs = [
        learn("passive_trap", tmp_path / str(t), noisy | {"protocol.duration": t}) for t in (1, 3)
    ]
    assert main(["compare", *(str(run.path) for run in runs), "--out", str(tmp_path / "c")]) == 0
    difference, error = map(float, capsys.readouterr().out.splitlines()[1].split()[1:4:2])
    (first, one), (second, other) = (run.result["objective"].values() for run in runs)
    assert [difference, error] == pytest.approx([second - first, np.hypot(one, other)], abs=1e-3)

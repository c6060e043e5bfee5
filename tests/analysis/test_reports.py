import csv
import shutil

import numpy as np
import pytest
from PIL import Image
from support import QUICK, ROOT, TINY, TINY_CROWD, learn

import ga_mpi
from analysis._cli import main


def analyse(*arguments, status=0):
    assert main(list(map(str, arguments))) == status


def curve(path, panel, series):
    rows = csv.reader(path.read_text().splitlines())
    return np.array(
        [[float(cell or "nan") for cell in row[2:]] for row in rows if row[:2] == [panel, series]]
    )


@pytest.mark.parametrize(
    ("name", "settings", "more"),
    [
        ("quickstart", TINY_CROWD, {"plane", "density", "crowd"}),
        ("aoup_sst", TINY, set()),
        ("double_well", TINY | {"model.trajectories": 16}, {"density"}),
        (ROOT / "examples/moving_trap_feedback.yaml", TINY, {"feedback", "trajectories"}),
        (
            "demon_erasure",
            TINY | {"model.trajectories": 64},
            {"feedback", "trajectories", "density"},
        ),
    ],
)
@pytest.mark.slow
def test_a_report_shows_what_the_model_offers(tmp_path, name, settings, more):
    run = learn(name, tmp_path / "<b>$x$", settings)
    analyse("report", run.path, "--trajectories", 400)
    out, figures = (
        run.path / "report",
        {"learning", "population", "protocol", "series", "distribution", "positions"} | more,
    )
    for kind in ("png", "pdf", "csv"):
        assert {path.stem for path in out.glob(f"*.{kind}")} == figures
    page = (out / "index.html").read_text()
    assert page.count("data:image/png;base64") == page.count("src=") == len(figures)
    assert "<b>" not in page
    assert ("Feedback gains" in page) == ("feedback" in more)
    _, work, stderr = curve(out / "series.csv", "work", "learned")[-1]
    reported = run.result["observables"]["work"]
    assert abs(work - reported["mean"]) < 4 * np.hypot(stderr, reported["stderr"])
    r, density, _ = curve(out / "positions.csv", "r", "t = 0").T
    assert density.sum() * (r[1] - r[0]) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_an_unfinished_run_has_a_report_and_its_replay_is_kept(tmp_path, monkeypatch):
    learn("passive_trap", tmp_path, QUICK | TINY)
    for path in (tmp_path / "result.json", *tmp_path.glob("records/files-*")):
        path.unlink()
    analyse("report", tmp_path, "--trajectories", 50)
    monkeypatch.setattr(ga_mpi, "replay", None)
    analyse("report", tmp_path, "--trajectories", 50)
    assert "unfinished" in (tmp_path / "report/index.html").read_text()


@pytest.mark.slow
def test_a_sweep_and_a_comparison(tmp_path):
    sweep = learn(
        "passive_trap",
        tmp_path / "s",
        QUICK | TINY | {"sweep": {"protocol.duration": [1, 2], "seed": [0, 1]}},
    )
    analyse("report", sweep.path)
    results = np.reshape([run.result["objective"]["mean"] for run in sweep.runs], (2, 2))
    errors = np.reshape([run.result["objective"]["stderr"] for run in sweep.runs], (2, 2))
    bars = np.maximum(results.std(axis=1, ddof=1), np.sqrt(np.mean(errors**2, axis=1)))
    expected = np.column_stack([[1, 2], results.mean(axis=1), bars])
    np.testing.assert_allclose(
        curve(sweep.path / "report/sweep.csv", "p", "mean over seeds"), expected, rtol=1e-6
    )
    analyse("compare", *(run.path for run in sweep.runs[:2]), "--out", tmp_path / "c")
    assert len(curve(tmp_path / "c/learning.csv", "p", "protocol.duration=1,seed=1")) == 3
    analyse("report", tmp_path, status=2)


@pytest.mark.slow
def test_a_movie(tmp_path):
    learn("quickstart", tmp_path, TINY_CROWD)
    analyse("movie", tmp_path, "--frames", 4, "--out", tmp_path / "film.gif")
    assert Image.open(tmp_path / "film.gif").n_frames == 4
    analyse("movie", tmp_path, "--frames", 4)
    assert (
        tmp_path / "report" / ("movie.mp4" if shutil.which("ffmpeg") else "movie.gif")
    ).stat().st_size > 1000

import re

import numpy as np
import pytest
from support import TINY, learn

from analysis import _panels as panels
from analysis._answers import trust
from analysis._cli import main
from analysis._figure import Figure
from analysis._nestbench import learn_all

QUICKLY = TINY | {"search.refine": False}


@pytest.mark.slow
def test_a_report_begins_with_the_baselines_and_what_to_trust(tmp_path):
    learn(
        "passive_trap", tmp_path, QUICKLY | {"model.trajectories": 64, "model.method": "langevin"}
    )
    assert main(["report", str(tmp_path), "--trajectories", "4000"]) == 0
    top = (tmp_path / "report/index.html").read_text().split("<figure>")[0]
    assert "used all its 3 generations" in top
    assert "time step is small enough" in top
    mean, error = re.search(r"initial_jump</td><td>([\d.]+) ± ([\d.]+)", top).groups()
    assert abs(float(mean) - 2) < 4 * float(error)  # ½ Δα ⟨r²⟩


def test_work_is_drawn_in_jumps_and_a_rare_error_in_logarithms():
    figure, series = Figure(["w", "e"]), {"t": np.arange(4.0)}
    series |= {"mean/work": np.array([0, 5, 6, 2]), "mean/error": np.array([0.5, 0.3, 0.01, 1e-3])}
    series |= {"stderr/work": np.zeros(4), "stderr/error": np.zeros(4)}
    panels.over_time(figure, "w", series, "work", "learned")
    panels.over_time(figure, "e", series, "error", "learned")
    corners = dict.fromkeys(map(tuple, figure["w"].lines[0].get_xydata()))
    assert [*corners] == [(0, 0), (0, 5), (1, 5), (1, 6), (2, 6), (3, 6), (3, 2)]
    assert (figure["w"].get_yscale(), figure["e"].get_yscale()) == ("linear", "log")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "figure", "changes"),
    [
        ("nestbench_ising", "lattice", {"model.size": 8}),
        ("swelling_box", "pairs", {"model.particles": 9, "model.box": [3, 4]}),
    ],
)
def test_pictures_of_a_lattice_and_of_a_box(tmp_path, name, figure, changes):
    learn(name, tmp_path, QUICKLY | changes | {"model.trajectories": 8})
    assert main(["report", str(tmp_path), "--trajectories", "64"]) == 0
    assert (tmp_path / f"report/{figure}.png").exists()
    assert main(["movie", str(tmp_path), "--frames", "3", "--out", str(tmp_path / "m.gif")]) == 0


@pytest.mark.slow
def test_one_call_learns_the_whole_benchmark(tmp_path):
    table = learn_all(tmp_path, QUICKLY | {"model.trajectories": 16}).splitlines()
    assert len(table) == 6
    assert re.match(r"ising +52.6 ± 0.2 +\d", table[4])


def test_a_magnet_has_no_time_step(tmp_path):
    small = {
        "model.size": 4,
        "model.trajectories": 8,
        "search.generations": 1,
        "search.families": 1,
    }
    run = learn("nestbench_ising", tmp_path, small | {"evaluation.trajectories": 8})
    assert "time step" not in " ".join(trust(run))


@pytest.mark.slow
def test_a_report_has_the_best_simple_schedules_and_the_users_own(tmp_path, capsys):
    learn("passive_trap", tmp_path, {"protocol.slices": 20})
    guess = tmp_path / "my <guess>.csv"
    guess.write_text("t,alpha\n0,1\n1,5\n")
    assert main(["report", str(tmp_path), "--trajectories=8", "--baseline", str(guess)]) == 0
    top = (tmp_path / "report/index.html").read_text().split("<figure>")[0]
    work = {name: float(x) for name, x in re.findall(r"<td>([^<]+)</td><td>([\d.]+)", top)}
    assert work[f"{tmp_path}/my &lt;guess&gt;.csv"] == pytest.approx(2)  # ½ Δα ⟨r²⟩
    # At a constant α, ⟨r²⟩ relaxes from 1 to 1/α.
    alpha = np.linspace(1, 5, 400)
    at_end = 1 / alpha + (1 - 1 / alpha) * np.exp(-2 * alpha)
    least = np.min((alpha - 1) / 2 + (5 - alpha) * at_end / 2)
    assert work["the best constant"] == pytest.approx(least, rel=0.01)
    assert work["learned"] < min(work["the best ramp"], work["the best hold, then jump"])
    assert main(["report", str(tmp_path), "--baseline", "missing.csv"]) == 2
    assert "missing.csv" in capsys.readouterr().err

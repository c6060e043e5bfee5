"""The search for costly measurements, in laboratories whose optimum is known."""

import numpy as np
import pytest
from models import bead
from support import files, fill_in, learn, score

import ga_mpi
from analysis._cli import main as analyse
from ga_mpi._config import load_plan
from ga_mpi._search.surrogate.landscape import Landscape
from ga_mpi._workflows import describe_status

TIMES = (np.arange(20) + 0.5) / 20
WANTED = 2.4 + 1.7 * TIMES**2


def misfit(protocol):
    return 0.7 + np.mean((protocol.values[:, 0] - WANTED) ** 2)


def protocols_of(sheet):
    paths = sorted(sheet.parent.glob("*-p*.csv"))
    return [ga_mpi.load_protocol(sheet.parent.parent / "config.yaml", path) for path in paths]


def measure(folder, rounds, truth=misfit, noise=0.003, seed=0):
    """`truth` gives a number, or a row of them."""
    rng = np.random.default_rng(seed)
    for _ in range(rounds):
        sheet = ga_mpi.ask(folder)
        rows = np.array([np.atleast_1d(truth(each)) for each in protocols_of(sheet)])
        fill_in(sheet, [",".join(map(str, row)) for row in rng.normal(rows, noise)])
        ga_mpi.tell(folder)
    return ga_mpi.open_run(folder)


def test_it_finds_the_optimum_predicts_its_value_and_says_when_to_stop(tmp_path):
    learn("experiment", tmp_path, {"search.generations": 5})
    assert "More rounds may still gain" in describe_status(measure(tmp_path, 1, noise=0.03))
    run = measure(tmp_path, 5)
    history = run.history()
    assert misfit(run.protocol) < 0.702
    assert abs(history["predicted"][-1] - misfit(run.protocol)) < 3 * history["predicted_error"][-1]
    assert history["predicted_error"][-1] < 0.01
    assert run.result["objective"]["mean"] == pytest.approx(0.7, abs=0.005)
    assert "unlikely to pay" in describe_status(run)


@pytest.mark.slow
def test_the_report_shows_the_prediction(tmp_path):
    learn("experiment", tmp_path, {})
    measure(tmp_path, 2)
    assert analyse(["report", str(tmp_path)]) == 0
    assert "is predicted to give" in (tmp_path / "report/index.html").read_text()
    assert "best guess" in (tmp_path / "report/learning.csv").read_text()


def test_a_limit_a_rate_and_a_sought_duration(tmp_path):
    """The dose is the duration times the mean of alpha, which can be 4.2 at most, or so."""
    changes = {"objective": {"minimize": "duration", "subject_to": {"dose": [3, None]}}}
    changes |= {"protocol.duration": [0.3, 2], "protocol.controls.alpha.max_rate": 20}
    space = load_plan(learn("experiment", tmp_path, changes).config).space

    def dose(protocol):
        assert not space.too_fast(protocol)
        return protocol.duration * protocol.values.mean()

    best = measure(tmp_path, 8, dose).protocol
    assert dose(best) > 2.99
    assert best.duration == pytest.approx(0.68, rel=0.03)  # 5 T − 4² / (2 × 20) = 3


@pytest.mark.slow
def test_a_cycle_of_two_controls_leaves_its_saddle(tmp_path):
    """The area of the loop is 0 at the start, and so are its slopes. The bounds allow 4."""
    controls = {"p": {"bounds": [0, 2]}, "v": {"bounds": [1, 3]}}
    changes = {"protocol.periodic": True, "protocol.controls": controls}
    learn("experiment", tmp_path, changes | {"objective": {"maximize": "area"}})

    def area(protocol):
        p, v = protocol.values.T
        return p @ (np.roll(v, -1) - np.roll(v, 1)) / 2

    assert area(measure(tmp_path, 12, area).protocol) > 3.3


@pytest.mark.slow
@pytest.mark.parametrize("slip", [100, -1, 0.1])
@pytest.mark.parametrize("when", [0, 3])
def test_a_wild_value_is_named_and_does_no_harm(tmp_path, capsys, slip, when):
    learn("experiment", tmp_path, {})
    measure(tmp_path, when)
    sheet = ga_mpi.ask(tmp_path)
    values = [misfit(each) for each in protocols_of(sheet)]
    values[6] *= slip
    values[2] = ""
    fill_in(sheet, values)
    ga_mpi.tell(tmp_path)
    run = measure(tmp_path, 5 - when)
    assert (
        f"round {when + 1}, protocol 7: work = {values[6]:g} does not fit"
        in capsys.readouterr().err
    )
    assert "leaves out 1 wild value" in describe_status(run)
    assert misfit(run.protocol) < 0.705


@pytest.mark.slow
@pytest.mark.parametrize("column", ["work_error", "Error", "Work Error"])
def test_a_measurement_counts_by_its_error(tmp_path, column):
    learn("experiment", tmp_path, {})
    rng = np.random.default_rng(1)
    for _ in range(5):
        sheet, errors = ga_mpi.ask(tmp_path), np.resize([0.002, 1], 10)
        values = rng.normal([misfit(each) for each in protocols_of(sheet)], errors)
        fill_in(sheet, [f"{value},{error}" for value, error in zip(values, errors, strict=True)])
        sheet.write_text(sheet.read_text().replace("work", f"work,{column}"))
        run = ga_mpi.tell(tmp_path)
    assert misfit(run.protocol) < 0.705
    assert not run.history()["wild_values"].any()


def test_a_negative_error_is_refused(tmp_path):
    sheet = ga_mpi.ask(learn("experiment", tmp_path, {}).path)
    fill_in(sheet, ["1,-0.1"] * 10)
    sheet.write_text(sheet.read_text().replace("work", "work,work_error"))
    with pytest.raises(ga_mpi.InputError, match=r"row 2: work_error is -0\.1"):
        ga_mpi.tell(tmp_path)


def test_asking_repeats_no_optimisation(tmp_path, monkeypatch):
    learn("experiment", tmp_path, {})
    measure(tmp_path, 2)
    monkeypatch.setattr(Landscape, "predict", None)
    first = files(ga_mpi.ask(tmp_path).parent)
    assert len(set(first.values())) > 5
    assert files(ga_mpi.ask(tmp_path).parent) == first


@pytest.mark.parametrize("rounds", [1, 3])
def test_telling_again_gives_what_the_right_sheet_would_have(tmp_path, rounds):
    for name in ("right", "mended"):
        learn("experiment", tmp_path / name, {})
        measure(tmp_path / name, rounds - 1)
        sheet = ga_mpi.ask(tmp_path / name)
        values = np.array([misfit(each) for each in protocols_of(sheet)])
        if name == "mended":
            fill_in(sheet, values[::-1])
            ga_mpi.tell(tmp_path / name)
        fill_in(sheet, values)
        ga_mpi.tell(tmp_path / name, again=name == "mended")
    right, mended = (files(ga_mpi.ask(tmp_path / name).parent) for name in ("right", "mended"))
    assert right == mended


@pytest.mark.parametrize("value", [0, 2.5, 1e-21])
def test_results_that_are_all_alike_break_nothing(tmp_path, value):
    learn("experiment", tmp_path, {})
    run = measure(tmp_path, 3, lambda _: value, noise=0)
    np.testing.assert_allclose(run.history()["predicted"], value, rtol=1e-6, atol=1e-90)


def test_it_serves_a_slow_class(tmp_path):
    changes = {"search.method": "surrogate", "search.generations": 6}
    run = learn(bead(trajectories=200), tmp_path, changes)
    best = learn(bead("MeanBead"), tmp_path / "exact", {}).result["objective"]["mean"]
    assert score(bead("MeanBead"), run.path)["work"][0] == pytest.approx(best, rel=0.005)


@pytest.mark.parametrize(
    "changes", [{"search.families": 2}, {"network.units": 3}, {"search.population": 200}]
)
def test_an_experiment_with_the_keys_of_an_evolution_keeps_that(changes):
    assert ga_mpi.load_config("experiment").to_dict()["search"]["method"] == "surrogate"
    assert ga_mpi.load_config("experiment", changes).to_dict()["search"]["method"] == "adaptive"


@pytest.mark.slow
def test_it_leaves_a_region_where_measurements_always_fail(tmp_path):
    """The optimum ends at 4.0, and there the apparatus fails."""

    def truth(protocol):
        return np.nan if protocol.values[-1, 0] > 3.8 else misfit(protocol)

    learn("experiment", tmp_path, {})
    run = measure(tmp_path, 14, truth)
    assert np.isinf(run.history()["objective"][0]).all()
    assert np.isinf(run.history()["objective"][-6:]).mean() < 0.3
    assert truth(run.protocol) < 0.75


@pytest.mark.slow
def test_a_tenth_of_zeros_is_named_and_does_not_steer(tmp_path):
    rng, zeros = np.random.default_rng(3), []

    def truth(protocol):
        zeros.append(rng.random() < 0.1)
        return 0 if zeros[-1] else rng.normal(misfit(protocol), 0.003)

    learn("experiment", tmp_path, {})
    run = measure(tmp_path, 10, truth, noise=0)
    assert run.history()["wild_values"][-1] == sum(zeros) > 7
    assert misfit(run.protocol) < 0.705

"""Nonsense is no result, a warning stays with its result, and units are the user's."""

import models
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import bead
from support import QUICK, TINY, TINY_CROWD, fill_in, learn, protocol_of, score

import ga_mpi
from analysis._cli import main as analyse
from ga_mpi._commands import main
from ga_mpi._ground import format_estimate

SCALES = st.sampled_from([10.0**power for power in (-9, -6, -3, 3, 6, 9)])


def test_an_unstable_step_of_a_crowd_is_refused(tmp_path):
    changes = {"model.dt": 0.5, "protocol.slices": 10, "protocol.duration": 10}
    with pytest.raises(ga_mpi.InputError, match=r"model\.dt: 0\.5 is unstable"):
        learn("quickstart", tmp_path, TINY_CROWD | changes)


def test_a_finite_divergence_of_an_own_model_is_refused_before_any_work(tmp_path):
    config = ga_mpi.load_config(bead("EulerBead"), TINY | {"protocol.duration": 35})
    ramp = protocol_of(config, np.linspace(0, 35, 11), np.linspace(0, 5, 10))
    for attempt in (lambda: ga_mpi.learn(config, tmp_path / "a"), lambda: score(config, ramp)):
        with pytest.raises(ga_mpi.InputError, match="unstable"):
            attempt()
    assert not list(tmp_path.iterdir())


def test_a_divergence_that_the_search_finds_is_no_result(tmp_path):
    config = {
        "model": {"kind": f"{models.__file__}:StiffTrap", "dt": 0.1, "trajectories": 32},
        "protocol": {"duration": 2, "slices": 4},
        "objective": {"minimize": "gain"},
    }
    control = {"protocol.controls.k": {"initial": 1, "final": 1, "bounds": [1, 35]}}
    with pytest.raises(ga_mpi.RunError, match="unstable"):
        learn(config, tmp_path, control | {"search.generations": 20})
    assert ga_mpi.open_run(tmp_path).result is None


def test_a_biased_step_of_an_own_model_draws_a_warning(tmp_path):
    changes = TINY | {"protocol.duration": 8, "evaluation.trajectories": 50_000}
    warning = learn(bead("EulerBead"), tmp_path, changes).result["warnings"][0]
    assert "a shorter time step changes work" in warning


@pytest.mark.slow
def test_a_warning_stays_with_its_result(tmp_path, capsys):
    flags = [f"--set={key}={value}" for key, value in (QUICK | TINY | {"model.dt": 0.05}).items()]
    for command in (
        ["run", "passive_trap", f"--out={tmp_path}", *flags],
        ["status", str(tmp_path)],
    ):
        assert main(command) == 0
        assert "may bias the results" in capsys.readouterr().out
    assert "may bias" in ga_mpi.open_run(tmp_path).result["warnings"][0]
    assert analyse(["report", str(tmp_path), "--trajectories", "16"]) == 0
    assert "may bias the results" in (tmp_path / "report/index.html").read_text()


def test_a_search_that_never_beat_its_start_says_so(tmp_path):
    at_rest = {"protocol.controls.c.final": 0, "search.generations": 3}
    assert (
        "never beat its start" in learn(bead("MeanBead"), tmp_path, at_rest).result["warnings"][0]
    )


def test_a_large_offset_spoils_no_error():
    near, far = (score(bead(offset=offset), "linear")["work"] for offset in (0, 1e9))
    assert far[1] == pytest.approx(near[1], rel=1e-6)


@settings(max_examples=4)
@given(SCALES, SCALES)
def test_a_noisy_run_is_the_same_in_any_units(tmp_path_factory, length, time):
    one, scaled = (
        learn(bead(**units, trajectories=64), tmp_path_factory.mktemp("run"), TINY)
        for units in ({}, {"length": length, "time": time})
    )
    np.testing.assert_allclose(scaled.protocol.values / length, one.protocol.values, atol=1e-6)
    mean, stderr = scaled.result["objective"].values()
    assert [mean / length**2, stderr / length**2] == pytest.approx(
        [*one.result["objective"].values()]
    )
    assert len(scaled.result["warnings"]) == len(one.result["warnings"])
    assert float(format_estimate(mean, stderr).split()[0]) == pytest.approx(mean, abs=stderr / 10)


@settings(max_examples=4)
@given(SCALES, SCALES)
def test_limits_and_rates_hold_alike_in_any_units(tmp_path_factory, length, time):
    def least_work(length, time):
        changes = {
            "objective.subject_to": {"x": 0},
            "protocol.controls.c.max_rate": 30 * length / time,
        }
        config, out = bead("MeanBead", length, time), tmp_path_factory.mktemp("run")
        result = learn(
            config, out, changes | {"search.generations": 5, "search.families": 1}
        ).result
        assert result["feasible"]
        return result["objective"]["mean"] / length**2

    assert least_work(length, time) == pytest.approx(least_work(1, 1), rel=1e-3)


@given(SCALES, SCALES)
def test_files_are_checked_alike_in_any_units(tmp_path_factory, length, time):
    config, path = (
        ga_mpi.load_config(bead(length=length, time=time)),
        tmp_path_factory.mktemp("p") / "p",
    )

    def read(rows):
        np.savetxt(path, np.float32(np.multiply(rows, [time, length])), header="t c")
        return ga_mpi.load_protocol(config, path)

    assert read([[0, 8], [1, 5]]).duration == time
    for rows in ([[0, 8.01], [1, 5]], [[0, 8], [1.01, 5]]):
        with pytest.raises(ga_mpi.InputError, match=r"lies (outside|past)"):
            read(rows)


def test_other_final_values_and_another_experiments_sheet_are_noticed_in_small_units(
    tmp_path, capsys
):
    (tmp_path / "p.csv").write_text("t,c\n0,1e-9\n1,4e-9\n")
    ga_mpi.load_protocol(bead(length=1e-9), tmp_path / "p.csv")
    assert "not the config's final values" in capsys.readouterr().err
    for seed in "01":
        lab = bead(length=1e-9) | {"model": {"kind": "external"}, "seed": int(seed)}
        sheet = ga_mpi.ask(ga_mpi.learn(lab, tmp_path / seed).path)
    fill_in(sheet, range(10))
    with pytest.raises(ga_mpi.InputError, match="not of this round"):
        ga_mpi.tell(tmp_path / "0", sheet)

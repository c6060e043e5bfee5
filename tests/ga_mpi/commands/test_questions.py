"""Questioning a protocol from the command line, and taking it away."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, TINY, launch, learn

import ga_mpi
from ga_mpi._commands import main


@pytest.fixture(scope="module")
def trap(tmp_path_factory):
    return learn("passive_trap", tmp_path_factory.mktemp("trap"), TINY | {"protocol.slices": 4})


def work_of(protocol, duration):
    """⟨r²⟩ relaxes to 1/α at the rate 2α."""
    r2, before, work = 1, 1, 0
    for (alpha,) in protocol.values:
        work += (alpha - before) * r2 / 2
        r2, before = 1 / alpha + (r2 - 1 / alpha) * np.exp(-2 * alpha * duration / 4), alpha
    return work + (5 - before) * r2 / 2


def asked(capsys, *arguments):
    assert main(["evaluate", *map(str, arguments)]) == 0
    return capsys.readouterr()


@pytest.mark.parametrize("file", ["", "protocol.csv"])
@pytest.mark.parametrize("duration", [0.3, 2])
def test_another_duration_gets_a_message_or_stretches(trap, capsys, file, duration):
    question = "passive_trap", "--protocol", trap.path / file, f"--set=protocol.duration={duration}"
    out, err = asked(capsys, *question, "--json")
    assert json.loads(out)["objective"]["mean"] == pytest.approx(work_of(trap.protocol, 1))
    assert "takes 1, and is scored so" in err
    out, err = asked(capsys, *question, "--json", "--stretch")
    assert json.loads(out)["objective"]["mean"] == pytest.approx(work_of(trap.protocol, duration))
    assert "warning" not in err


def test_a_sweep_gets_a_row_for_each_point(trap, capsys):
    sweep = "--set=sweep.protocol.duration=[0.5, 3]"
    header, *rows = asked(capsys, "passive_trap", "--protocol", trap.path, sweep).out.splitlines()
    assert header.split()[:2] == ["protocol.duration", "work"]
    found = [[*map(float, row.split()[:2])] for row in rows]
    np.testing.assert_allclose(found, [[t, work_of(trap.protocol, t)] for t in (0.5, 3)], rtol=1e-6)
    config = ga_mpi.load_config("passive_trap", {"sweep.model.diffusion": [1, 0.4]})
    report = ga_mpi.evaluate(config, trap.protocol)
    assert report["points"][1]["swept"] == {"model.diffusion": 0.4}
    assert report["points"][1]["objective"]["mean"] == pytest.approx(
        0.4 * report["objective"]["mean"]
    )


@pytest.mark.slow
def test_each_trajectorys_values_are_those_of_the_report_on_any_ranks(trap, tmp_path, capsys):
    question = "passive_trap", "--protocol", trap.path, "--set=model.method=langevin"
    report = json.loads(asked(capsys, *question, "--json", "--samples", tmp_path / "1.csv").out)
    works = np.genfromtxt(tmp_path / "1.csv", delimiter=",", names=True)["work"]
    expected = [works.mean(), works.std(ddof=1) / len(works) ** 0.5]
    assert [*report["objective"].values()] == pytest.approx(expected)
    assert launch("evaluate", *question, "--samples", tmp_path / "3.csv", ranks=3).returncode == 0
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "3.csv").read_bytes()
    assert main(["evaluate", *map(str, question[:3]), "--samples", str(tmp_path / "x.csv")]) == 2


@pytest.mark.parametrize("rate", [8, 2.5])
def test_a_waveform_has_its_times_and_both_end_values(trap, capsys, rate):
    assert main(["export", str(trap.path), f"--rate={rate}"]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    t, alpha = np.loadtxt(rows, delimiter=",").T
    assert (header, alpha[0], alpha[-1]) == ("t,alpha", 1, 5)
    np.testing.assert_allclose(t, np.arange(-1, np.ceil(rate) + 1) / rate)
    area = trap.protocol.values.mean() + 5 * (t[-1] - 1)
    assert alpha[1:-1].sum() / rate == pytest.approx(area)
    assert main(["export", str(trap.path), "--rate=0"]) == 2


@pytest.mark.slow
def test_lammps_replays_a_learned_protocol(tmp_path):
    pytest.importorskip("lammps", reason="it is in the bench extra")
    run = learn("quickstart", tmp_path / "run", {"search.generations": 2})
    line = [sys.executable, ROOT / "examples/replay_in_lammps.py", run.path, "40"]
    theirs, ours = subprocess.check_output(line, cwd=tmp_path, text=True).splitlines()
    (mean, error), (right, _) = (map(float, each.split()[1::2]) for each in (theirs, ours))
    assert abs(mean - right) < 3.5 * error < 0.1 * abs(right)

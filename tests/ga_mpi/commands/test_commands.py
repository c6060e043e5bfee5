import json
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, TINY, flags, score

import ga_mpi
from ga_mpi._commands import main
from ga_mpi._commands.job import job_script
from ga_mpi._config import load_plan


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        return capsys.readouterr().err if status else capsys.readouterr().out

    return call


def test_init_lists_and_copies_but_does_not_overwrite(cli):
    assert "mb_N40_laptop" in cli("init")
    cli("init", "aoup_sst")
    assert "core-hours" in cli("check", "aoup_sst.yaml")
    assert "exists already" in cli("init", "aoup_sst", status=2)


def test_the_cluster_config_names_the_laptop_one(cli):
    assert "configs/mb_N40_laptop.yaml" in cli("check", "mb_N40", "--ranks", 4)
    assert "laptop" not in cli("check", "mb_N40", "--ranks", 256)


def test_evaluate_prints_json(cli):
    found = json.loads(
        cli(
            "evaluate", "aoup_sst", "--protocol", "linear", "--set", "protocol.duration=1", "--json"
        )
    )
    assert found["observables"]["work"] == {"mean": pytest.approx(2.126158), "stderr": 0}
    assert found["feasible"] is False


def test_an_infeasible_run_says_so(cli):
    assert "No feasible protocol" in cli(
        "run", "aoup_sst", *flags(TINY | {"protocol.duration": 0.5, "search.refine": False})
    )
    assert "infeasible" in cli("status", "runs/aoup_sst")


def test_an_export_scores_like_its_run(cli, tmp_path):
    cli("run", "nestbench_abp", *flags(TINY | {"search.refine": False}))
    (tmp_path / "protocol.dat").write_text(cli("export", "runs/nestbench_abp"))
    assert np.loadtxt("protocol.dat").shape == (1000, 2)
    expected = ga_mpi.open_run("runs/nestbench_abp").result["observables"]["radial_mse"]["mean"]
    assert score("nestbench_abp", "protocol.dat")["radial_mse"][0] == pytest.approx(
        expected, rel=1e-3
    )


def test_the_ready_script_is_what_job_writes():
    script = job_script(
        load_plan("mb_N40"),
        ["mb_N40", "--out=runs/mb_N40"],
        "perlmutter",
        {},
        True,
        "python",
    )
    assert (ROOT / "jobs/mb_N40_perlmutter.sh").read_text() == script
    for option in (
        "nodes=2",
        "ntasks-per-node=128",
        "cpus-per-task=2",
        "constraint=cpu",
        "signal=B:USR1@120",
    ):
        assert f"#SBATCH --{option}\n" in script


def test_job_refuses_what_cannot_work(cli):
    assert "allows 48:00:00" in cli("job", "mb_N40", "--time", "3-0", status=2)
    assert "no time to work" in cli("job", "mb_N40", "--time", "1", status=2)
    assert "line breaks" in cli("job", "mb_N40", "--account", "m1\nrm x", status=2)


def test_help_imports_nothing_heavy_and_a_run_draws_nothing(tmp_path):
    for arguments, absent in (
        (["--help"], "numpy"),
        (["run", "passive_trap", *flags(TINY)], "matplotlib"),
    ):
        code = f"import sys, ga_mpi._commands.cli as c; c.main({arguments}); "
        code += f"sys.exit({absent!r} in sys.modules)"
        assert (
            subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode == 0
        )

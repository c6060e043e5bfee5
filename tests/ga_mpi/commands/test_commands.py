import contextlib
import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from support import ROOT, TINY, flags, score

import ga_mpi
from ga_mpi._commands import main
from ga_mpi._commands.job import job_script
from ga_mpi._config import load_plan, read_yaml


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        return capsys.readouterr().err if status else capsys.readouterr().out

    return call


def test_init_lists_and_copies_but_does_not_overwrite(cli):
    assert re.search(r"Engines and cycles:\n  abp_cycle +The most", cli("init"))
    cli("init", "aoup_sst")
    assert "core-hours" in cli("check", "aoup_sst.yaml")
    assert "exists already" in cli("init", "aoup_sst", status=2)


def test_the_schema_takes_every_shipped_config_and_finds_mistakes(cli):
    checker = jsonschema.Draft202012Validator(json.loads(cli("schema")))
    checker.check_schema(checker.schema)
    for path in [*ROOT.glob("configs/*.yaml"), *ROOT.glob("examples/*.yaml")]:
        as_an_editor_reads_it = re.sub('"(true|false)"', r"\1", json.dumps(read_yaml(path)))
        checker.validate(json.loads(as_an_editor_reads_it))
    good = read_yaml(ROOT / "configs/soft_crowd.yaml")
    for mistake in ({"potental": "x"}, {"particles": 0}, {"kind": "abp"}, {"pair": {"cutoff": 1}}):
        assert not checker.is_valid(good | {"model": good["model"] | mistake})


def test_the_schema_agrees_with_the_product(cli):
    schema = json.loads(cli("schema"))
    checker, good = (
        jsonschema.Draft202012Validator(schema),
        read_yaml(ROOT / "configs/abp_sst.yaml"),
    )
    untimed = good | {"protocol": {"controls": good["protocol"]["controls"]}}
    for config, valid in (
        (good | {"objective": {"minimize": "work", "maximize": "r2"}}, False),
        (good | {"objective": {}}, False),
        (good | {"objective": {"minimize": "work", "maximize": None}}, True),
        (untimed, False),
        (untimed | {"sweep": {"seed": [1]}}, False),
        (untimed | {"sweep": {"protocol.duration": [0.1, "pi / 20"]}}, True),
        (good | {"objective": None, "sweep": {"objective.minimize": ["work", "r2"]}}, True),
    ):
        assert checker.is_valid(config) == valid
        with contextlib.nullcontext() if valid else pytest.raises(ga_mpi.InputError):
            ga_mpi.load_config(config)
    plain = {"protocol": good["protocol"], "objective": {"minimize": "work"}}
    for model in ({"kind": "abp"}, {"kind": "abp", "particles": 3}, {"kind": "external"}):
        content = ga_mpi.load_config(plain | {"model": model}).to_dict()
        for section in ("search", "network", "protocol", "evaluation"):
            for key, entry in schema["$defs"][f"{section.title()}Section"]["properties"].items():
                if entry.get("default") not in (None, "auto"):
                    assert entry["default"] == content[section][key], key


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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mb_N40", "mb_N1000", "large_flock"])
def test_a_ready_script_is_what_job_writes(name):
    arguments = [name, f"--out=runs/{name}"]
    script, _ = job_script(load_plan(name), arguments, "perlmutter", {"ranks": 256}, True, "python")
    assert (ROOT / f"jobs/{name}_perlmutter.sh").read_text() == script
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


def job(capsys, *arguments):
    assert main(["job", *map(str, arguments)]) == 0
    script, notes = capsys.readouterr()
    return script, notes


@pytest.mark.slow
def test_a_jobs_size_follows_its_work_and_its_charge_is_told(capsys):
    script, notes = job(capsys, "mb_sweep")
    for option in ("nodes=1", "qos=shared", "array=0-35"):
        assert f"#SBATCH --{option}\n" in script
    assert "node-hours" in notes
    assert "--qos=shared" in job(capsys, "mb_N40", "--ranks", 4)[0]
    assert "would idle" not in job(capsys, "mb_N40", "--ranks", 4)[1]
    assert "97% of the charged cores" in job(capsys, "mb_N40", "--ranks", 4, "--qos", "regular")[1]
    assert "would idle" in job(capsys, "passive_trap", "--ranks", 256)[1]


def test_a_job_keeps_the_queues_rules(cli, capsys):
    assert "debug allows 00:30:00" in cli("job", "mb_N40", "--qos=debug", "--time=2h", status=2)
    assert "allows 64 ranks" in cli("job", "mb_N40", "--qos=shared", "--ranks=256", status=2)
    script, _ = job(capsys, "mb_N40", "--qos=debug")
    assert "--no-requeue" in script
    assert "scontrol" not in script
    assert "export MPICH_GPU_SUPPORT_ENABLED=0" in script
    script, _ = job(capsys, "aoup_heat", f"--set=sweep.seed={list(range(1003))}")
    assert "--array=0-1000\n" in script
    assert "--every=1001" in script


def test_job_writes_no_script_that_sbatch_refuses(cli, capsys):
    assert "salloc" in cli("job", "aoup_heat", "--qos=interactive", status=2)
    assert "did you mean regular" in cli("job", "aoup_heat", "--qos=regualr", status=2)
    assert "does not know the QOS xfer" in job(capsys, "aoup_heat", "--qos=xfer")[1]
    script, notes = job(capsys, "aoup_heat", "--qos=debug", f"--set=sweep.seed={list(range(8))}")
    assert "--array=0-4\n" in script
    assert "--every=5" in script
    assert "5 jobs at once" in notes


@pytest.mark.slow
def test_an_array_task_touches_no_more_files_in_a_larger_sweep(cli, monkeypatch):
    touched, counts = [], []
    for name in ("open", "stat"):
        real = getattr(Path, name)
        monkeypatch.setattr(Path, name, lambda *a, f=real, **k: touched.append(a) or f(*a, **k))
    for size in (4, 4, 1500):
        arguments = flags(TINY | {"search.refine": False, "sweep.seed": list(range(size))})
        out, before = f"--out={len(counts)}", len(touched)
        cli("run", "aoup_heat", out, "--index=1", *arguments)
        cli("run", "aoup_heat", out, "--index=0", f"--every={size - 2}", *arguments)
        assert Path(f"{len(counts)}/summary.csv").read_text().split()[1].startswith(f"{size},3,")
        counts.append(len(touched) - before)
    assert counts[2] < 1.1 * counts[1]


def test_help_imports_nothing_heavy_and_a_run_draws_nothing(tmp_path):
    for arguments, absent in (
        (["--help"], "numpy"),
        (["run", "passive_trap", *flags(TINY)], "matplotlib"),
    ):
        code = f"import sys, ga_mpi._commands.cli as c; status = c.main({arguments}); "
        code += f"sys.exit(status or {absent!r} in sys.modules)"
        assert (
            subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode == 0
        )


def test_job_refuses_a_folder_that_run_would_refuse(cli):
    trial = flags(TINY | {"search.refine": False, "protocol.slices": 5})
    cli("run", "passive_trap", "--out=trial", *trial)
    refusal = cli("job", "passive_trap", "--out=trial", "--set=protocol.slices=9", status=2)
    assert "protocol.slices (5 there, 9 here)" in refusal
    assert "#SBATCH" in cli("job", "passive_trap", "--out=trial", *trial)


def test_preemptible_and_unlimited_queues_are_accepted(cli, capsys, tmp_path):
    assert "--time=02:00:00" in job(capsys, "aoup_heat", "--qos=preempt")[0]
    assert "at least 02:00:00" in cli("job", "aoup_heat", "--qos=preempt", "--time=1h", status=2)
    assert "--qos=debug_preempt" in job(capsys, "aoup_heat", "--qos=debug_preempt")[0]
    profile = "{ranks: 2, ranks_per_node: 2, time: 30-0, longest_time: INFINITE}"
    (tmp_path / "own.yaml").write_text(profile)
    assert "--time=720:00:00" in job(capsys, "aoup_heat", "--machine=own.yaml")[0]


@pytest.mark.slow
def test_a_users_modules_in_the_working_folder_replace_none_of_the_products(tmp_path):
    for name in ("sims", "random", "yaml", "signal"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    for module, *arguments in (
        ("ga_mpi.run", "passive_trap", *flags(TINY | {"search.refine": False})),
        ("analysis", "compare", "runs/passive_trap", "runs/passive_trap"),
    ):
        subprocess.run([sys.executable, "-m", module, *arguments], cwd=tmp_path, check=True)

"""Generated job scripts under a private one-node Slurm on 127.0.0.1."""

import os
import pty
import shutil
import socket
import subprocess

import pytest
from cluster import Host, private_slurm
from support import (
    BIN,
    DEFAULT_SEARCH,
    HUNG,
    QUICK,
    ROOT,
    TINY,
    assert_same_run,
    flags,
    launch,
    learn,
    wait_for,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]
ENDLESS = DEFAULT_SEARCH | {"search.generations": 10**6, "checkpoint_seconds": 0.2}
DEAF_IN_A_JOB = """
import os, time
if "SLURM_JOB_ID" in os.environ:
    MovingTrap.advance = lambda *_: (open("deaf", "w"), time.sleep(1000))
"""


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    host = Host(socket.gethostname().split(".")[0], "127.0.0.1")
    with private_slurm([host], tmp_path_factory.mktemp("local")) as call:
        yield call


def submit(slurm, folder, settings, source=ROOT / "configs/passive_trap.yaml"):
    (folder / "machine.yaml").write_text(
        "{ranks: 2, ranks_per_node: 2, time: 12:00:00, srun_options: [--mpi=pmi2], "
        "warning_seconds: 20}"
    )
    config = folder / 'it\'s a "$(touch oops)" 100%.yaml'
    shutil.copy(source, config)
    script = launch(
        "job",
        config,
        "--machine",
        "machine.yaml",
        "--ranks=2",
        "--out",
        "my run; $HOME",
        *flags(settings),
        cwd=folder,
    )
    (folder / "job.sh").write_text(script.stdout)
    config.write_text("edited while the job waits")
    (folder / "sims.py").write_text("raise SystemExit('the wrong module')")
    submitted = slurm("sbatch", "--parsable", "job.sh", cwd=folder)
    assert submitted.returncode == 0, script.stderr + submitted.stderr
    return submitted.stdout.strip(), folder / "my run; $HOME"


def logged(folder):
    return "".join(path.read_text() for path in folder.glob("*.log"))


def test_a_job_is_warned_requeues_and_ends_as_if_unbroken(slurm, tmp_path):
    settings = DEFAULT_SEARCH | {"search.generations": 100, "checkpoint_seconds": 1}
    job, out = submit(slurm, tmp_path, settings)
    wait_for(lambda: list(out.glob("records/*.h5")))
    shown = slurm("scontrol", "show", "job", job).stdout
    assert "TimeLimit=12:00:00" in shown
    assert 'JobName=it\'s a "$(touch oops)" 100%' in shown
    slurm("scancel", "--batch", "--signal=USR1", job)  # what --signal=B:USR1 sends
    wait_for(lambda: "JobState=COMPLETED" in slurm("scontrol", "show", "job", job).stdout)
    (log,) = (path.read_text() for path in tmp_path.glob("*.log"))
    assert "stopped by SIGUSR1" in log
    assert "continuing from generation" in log
    assert not (tmp_path / "oops").exists()
    assert_same_run(out, learn("passive_trap", tmp_path / "whole", settings).path)


def test_a_signal_that_bypasses_the_trap_requeues_but_cancelling_does_not(slurm, tmp_path):
    job, _ = submit(slurm, tmp_path, ENDLESS)
    for restarts, how in enumerate((["--signal=USR1"], ["--signal=TERM", "--full"], [])):
        wait_for(lambda lives=restarts + 1: logged(tmp_path).count("Expect") == lives)
        assert f"Restarts={restarts}" in slurm("scontrol", "show", "job", job).stdout
        slurm("scancel", *how, job)  # TERM makes srun kill the ranks, which leave their traces
    wait_for(lambda: not slurm("squeue", "-h").stdout, 30)
    assert not list(tmp_path.glob(".stopped*"))


@pytest.mark.parametrize("signal", ["USR1", "TERM"])
def test_a_job_requeues_although_its_ranks_are_in_a_long_call(slurm, tmp_path, signal):
    model = (ROOT / "examples/moving_trap.py").read_text()
    (tmp_path / "moving_trap.py").write_text(model + DEAF_IN_A_JOB)
    job, _ = submit(slurm, tmp_path, {}, ROOT / "examples/moving_trap.yaml")
    wait_for((tmp_path / "deaf").exists)
    slurm("scancel", "--batch", f"--signal={signal}", job)
    wait_for(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job).stdout, 28)
    slurm("scancel", job)
    wait_for(lambda: not slurm("squeue", "-h").stdout, 60)


def test_in_an_interactive_step_a_plain_run_runs_and_a_mismatch_is_caught(slurm, tmp_path):
    run = f"{BIN}/ga-mpi run passive_trap {' '.join(flags(QUICK | TINY))}"
    (tmp_path / "typed").write_text(f"""[ "$SLURM_PROCID" = 0 ] || exit 0
        {run} --out plain 2> plain.log
        srun --overlap --mpi=none -n 2 {run} --out none 2> none.log
        srun --overlap --mpi=pmi2 -n 2 {run} --out two 2> two.log""")
    ours, theirs = pty.openpty()
    line = "srun", "--mpi=pmi2", "-n", 4, "--pty", "bash", "typed"
    shell = slurm(
        *line, cwd=tmp_path, wait=False, stdin=theirs, stdout=theirs, stderr=subprocess.STDOUT
    )
    shell.wait(HUNG)
    os.close(ours)
    os.close(theirs)
    assert "starting on 1 rank" in (tmp_path / "plain.log").read_text()
    assert (tmp_path / "none.log").read_text().count("does not match") == 1
    assert "starting on 2 ranks" in (tmp_path / "two.log").read_text()
    assert_same_run(tmp_path / "plain", tmp_path / "two")


def test_a_job_array_does_a_sweep(slurm, tmp_path):
    _, out = submit(slurm, tmp_path, QUICK | TINY | {"sweep.seed": [3, 4]})
    wait_for(lambda: not slurm("squeue", "-h").stdout)
    assert len(list(tmp_path.glob("*.log"))) == 2
    assert (out / "summary.csv").read_text().splitlines()[1].startswith("2,2,2,")
    assert_same_run(
        out / "seed=4", learn("passive_trap", tmp_path / "one", QUICK | TINY | {"seed": 4}).path
    )


def test_srun_without_mpi_is_caught(slurm, tmp_path):
    done = slurm(
        "srun",
        "--mpi=none",
        "-n",
        3,
        BIN / "python",
        "-m",
        "ga_mpi.run",
        "passive_trap",
        cwd=tmp_path,
    )
    assert done.returncode == 2
    assert done.stderr.count("does not match") == 1
    assert not list(tmp_path.iterdir())

"""Generated job scripts under a private one-node Slurm on 127.0.0.1."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import BIN, QUICK, ROOT, TINY, assert_same_run, flags, launch, learn, wait_for

PATH = f"{os.environ['PATH']}:/usr/sbin"
AVAILABLE = os.geteuid() == 0 and all(
    shutil.which(name, path=PATH) for name in ("slurmctld", "slurmd", "sbatch", "munged")
)
pytestmark = [
    pytest.mark.skipif(
        not AVAILABLE and not os.environ.get("GA_MPI_REQUIRE_SLURM"), reason="needs Slurm, and root"
    ),
    pytest.mark.xdist_group("slurm"),
]
CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    with tempfile.TemporaryDirectory() as name:
        home, host = Path(name), socket.gethostname().split(".")[0]
        home.chmod(0o755)
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        (home / "slurm.conf").write_text(
            CONF.format(home=home, host=host, ports=(free_port(), free_port()))
        )
        env = os.environ | {
            "SLURM_CONF": str(home / "slurm.conf"),
            "PATH": PATH,
            "NUMBA_CACHE_DIR": str(home / "numba"),
        }

        def call(*line, cwd=None):
            return subprocess.run(
                list(map(str, line)),
                env=env,
                cwd=cwd,
                capture_output=True,
                text=True,
                timeout=120,
                check=False,
            )

        munge = [
            f"--{key}={home}/{file}"
            for key, file in (
                ("socket", "munge.socket"),
                ("key-file", "key"),
                ("pid-file", "pid"),
                ("seed-file", "seed"),
            )
        ]
        daemons = [subprocess.Popen(["munged", "--foreground", "--force", *munge], env=env)]
        try:
            wait_for((home / "munge.socket").exists)
            daemons += [
                subprocess.Popen([daemon, "-D"], env=env) for daemon in ("slurmctld", "slurmd")
            ]
            wait_for(lambda: "idle" in call("sinfo").stdout)
            yield call
            call("scancel", "--me")
            wait_for(lambda: not call("squeue", "-h").stdout)
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)


def submit(slurm, folder, settings):
    (folder / "machine.yaml").write_text(
        "{ranks: 2, ranks_per_node: 2, time: 12:00:00, srun_options: [--mpi=pmi2]}"
    )
    config = folder / 'it\'s a "$(touch oops)" 100%.yaml'
    shutil.copy(ROOT / "configs/passive_trap.yaml", config)
    script = launch(
        "job",
        config,
        "--machine",
        "machine.yaml",
        "--out",
        "my run; $HOME",
        *flags(settings),
        cwd=folder,
    )
    (folder / "job.sh").write_text(script.stdout)
    submitted = slurm("sbatch", "--parsable", "job.sh", cwd=folder)
    assert submitted.returncode == 0, script.stderr + submitted.stderr
    return submitted.stdout.strip(), folder / "my run; $HOME"


def test_a_job_is_warned_requeues_and_ends_as_if_unbroken(slurm, tmp_path):
    settings = QUICK | {"search.generations": 2500, "checkpoint_seconds": 1}
    job, out = submit(slurm, tmp_path, settings)
    wait_for(lambda: list(out.glob("records/*.h5")))
    shown = slurm("scontrol", "show", "job", job).stdout
    assert "TimeLimit=12:00:00" in shown
    assert 'JobName=it\'s a "$(touch oops)" 100%' in shown
    slurm("scancel", "--batch", "--signal=USR1", job)  # what --signal=B:USR1 sends
    wait_for(lambda: "JobState=COMPLETED" in slurm("scontrol", "show", "job", job).stdout, 200)
    (log,) = (path.read_text() for path in tmp_path.glob("*.log"))
    assert "stopped by SIGUSR1" in log
    assert "continuing from generation" in log
    assert not (tmp_path / "oops").exists()
    assert_same_run(out, learn("passive_trap", tmp_path / "whole", settings).path)


def test_a_job_array_does_a_sweep(slurm, tmp_path):
    _, out = submit(slurm, tmp_path, QUICK | TINY | {"sweep.seed": [3, 4]})
    wait_for(lambda: not slurm("squeue", "-h").stdout, 200)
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

"""Two hosts that share only the working folder, under a private Slurm."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from cluster import private_slurm, two_hosts
from support import BIN, DEFAULT_SEARCH, QUICK, TINY, assert_same_run, flags, learn, wait_for

import ga_mpi

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("hosts")]
BOTH = "srun", "--mpi=pmi2", "--kill-on-bad-exit=1", "--nodes=2", "--ntasks=3"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    local = tmp_path_factory.mktemp("local")
    with two_hosts(local) as hosts, private_slurm(hosts, local) as call:
        yield call, hosts, local


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("passive_trap", QUICK | TINY | {"model.method": "exact"}),
        ("double_well", TINY | {"search.refine": False}),
    ],
)
def test_two_hosts_with_cold_caches_give_the_bits_of_one(cluster, tmp_path, name, settings):
    call, hosts, local = cluster
    assert set(call(*BOTH, "hostname").stdout.split()) == {"one", "two"}
    for host in hosts:
        call("rm", "-rf", local / "ga-mpi", host=host)
    done = call(*BOTH, BIN / "ga-mpi", "run", name, "--out=both", *flags(settings), cwd=tmp_path)
    assert "on 3 ranks" in done.stderr
    assert done.returncode == 0, done.stderr
    assert all(".nbc" in call("ls", local / "ga-mpi", host=host).stdout for host in hosts)
    assert not list(local.iterdir())
    assert_same_run(tmp_path / "both", learn(name, tmp_path / "alone", settings).path)


def test_a_live_run_is_left_alone_and_a_dead_hosts_run_continues_on_the_other(cluster, tmp_path):
    call, (_, two), _ = cluster
    settings = DEFAULT_SEARCH | {"search.generations": 10**6, "checkpoint_seconds": 0.2}
    run = BIN / "ga-mpi", "run", "passive_trap", "--out=run", *flags(settings)
    # Each rank notes its process id, under the name of its host.
    noted = "sh", "-c", 'echo $$ >> "$(hostname).pids"; exec "$@"', "sh"
    job = call(*BOTH, *noted, *run, cwd=tmp_path, wait=False, stderr=subprocess.DEVNULL)
    wait_for(lambda: list(tmp_path.glob("run/records/generations*.h5")))

    second = call(*run, cwd=tmp_path, host=two)
    assert second.returncode == 2
    assert "on one; wait for it" in second.stderr

    for pid in (tmp_path / "one.pids").read_text().split():
        os.kill(int(pid), signal.SIGKILL)
    assert job.wait(60) != 0
    wait_for(lambda: not Path("/proc", (tmp_path / "two.pids").read_text().strip()).exists(), 10)

    reached = ga_mpi.open_run(tmp_path / "run").generations
    end = {"search.generations": reached + 5}
    again = call(*run, *flags(end), cwd=tmp_path, host=two)
    assert f"continuing from generation {reached}" in again.stderr
    assert_same_run(
        tmp_path / "run", learn("passive_trap", tmp_path / "whole", settings | end).path
    )

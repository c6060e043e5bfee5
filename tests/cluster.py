"""Hosts and a Slurm of the tests' own. Nothing here can reach another machine."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pytest
from support import HUNG, wait_for

PATH = f"{os.environ['PATH']}:/usr/sbin"
CONF = """\
ClusterName=test
SlurmctldHost={first.name}({first.address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
FirstJobId={first_job}
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
{nodes}
PartitionName=main Nodes=ALL Default=YES State=UP
"""


class Host(NamedTuple):
    name: str
    address: str
    enter: tuple = ()  # the command that runs another one there


def require(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("GA_MPI_REQUIRE_SLURM") else pytest.skip)(reason)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def started(line, **options):
    with subprocess.Popen(list(map(str, line)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def two_hosts(local):
    """Each has its own name, network, shared memory, and content of the folder `local`."""
    namespaces = ("--net", "--uts", "--mount")
    probe = ["unshare", *namespaces, "ip", "link", "add", "name", "probe", "type", "veth"]
    tools = all(shutil.which(name, path=PATH) for name in ("unshare", "nsenter", "ip"))
    env = os.environ | {"PATH": PATH}
    if not tools or subprocess.run(probe, env=env, capture_output=True, check=False).returncode:
        pytest.skip("two hosts need iproute2, and the right to make namespaces")
    names = local.parent / "hosts"
    names.write_text("127.0.0.1 localhost\n192.0.2.1 one\n192.0.2.2 two\n")
    with contextlib.ExitStack() as stack:
        hosts, holders = [], []
        for number, name in enumerate(("one", "two"), 1):
            setup = f"""hostname {name} && mount --bind {names} /etc/hosts
                mount -t tmpfs none {local} && mount -t tmpfs none /dev/shm
                ip link set lo up && echo ready && exec sleep infinity"""
            line = ["unshare", *namespaces, "sh", "-ec", setup]
            holder = stack.enter_context(started(line, stdout=subprocess.PIPE, env=env))
            assert holder.stdout.readline() == b"ready\n"
            holders.append(holder.pid)
            enter = ("nsenter", f"--target={holder.pid}", *namespaces, "--wd=.")
            hosts.append(Host(name, f"192.0.2.{number}", enter))
        wire = f"ip link add eth0 type veth peer name eth0 netns {holders[1]}"
        subprocess.run([*hosts[0].enter, *wire.split()], env=env, check=True)
        for host in hosts:
            up = f"ip address add {host.address}/24 dev eth0 && ip link set eth0 up"
            subprocess.run([*host.enter, "sh", "-c", up], env=env, check=True)
        yield hosts


@contextlib.contextmanager
def private_slurm(hosts, local):
    """Yields a function that starts a command on a host, and by default waits for its result."""
    daemons = ("slurmctld", "slurmd", "sbatch", "munged")
    require(os.geteuid() == 0, "Slurm needs root")
    require(all(shutil.which(name, path=PATH) for name in daemons), "needs Slurm")
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        home = Path(name)
        home.chmod(0o755)
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        nodes = "\n".join(f"NodeName={h.name} NodeAddr={h.address} CPUs=4" for h in hosts)
        ports = free_port(), free_port()
        first_job = int(time.time()) % 10**7  # killed ranks leave memory that is named by their job
        conf = CONF.format(home=home, first=hosts[0], ports=ports, nodes=nodes, first_job=first_job)
        (home / "slurm.conf").write_text(conf)
        env = os.environ | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": PATH}
        env |= {"NUMBA_CACHE_DIR": str(local), "TMPDIR": str(local)}
        env["MPIR_CVAR_CH4_NETMOD"] = "ofi"  # see docs/cluster.md: UCX fails at random under pmi2

        def call(*line, host=hosts[0], wait=True, **options):
            line, options = list(map(str, [*host.enter, *line])), options | {"env": env}
            if not wait:
                return stack.enter_context(started(line, **options))
            return subprocess.run(
                line, capture_output=True, text=True, timeout=HUNG, check=False, **options
            )

        files = {
            "socket": "munge.socket",
            "key-file": "key",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        munge = [f"--{key}={home}/{file}" for key, file in files.items()]
        call("munged", "--foreground", "--force", *munge, wait=False)
        wait_for((home / "munge.socket").exists)
        call("slurmctld", "-D", wait=False)
        for host in hosts:
            call("slurmd", "-D", "-N", host.name, host=host, wait=False)
        wait_for(lambda: call("sinfo", "-hNo%T").stdout.split() == ["idle"] * len(hosts))
        try:
            yield call
        finally:
            call("scancel", "--me")
            wait_for(lambda: not call("squeue", "-h").stdout)

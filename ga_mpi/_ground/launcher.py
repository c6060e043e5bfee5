"""What mpirun or srun says about this process, before any MPI library is asked."""

import contextlib
import os
import stat
from pathlib import Path

# In order of trust. Not SLURM_NTASKS, which is also set for plain python in a batch script.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
_RANKS = (
    *("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "MV2_COMM_WORLD_RANK"),
    *("PALS_RANKID", "ALPS_APP_PE", "FLUX_TASK_RANK"),
)
_CHANNELS = ("PMI_FD", "PMI_PORT", "PMIX_NAMESPACE")


def _typed_in_a_step() -> bool:
    """Whether this is the shell of `srun --pty bash`. It has a rank's variables although no peer
    will come.

    A step that is started from it inherits them too, but its tasks have no terminal.
    """
    started_by_mpirun = os.environ.keys() & {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"}
    if "SLURM_PTY_PORT" not in os.environ or started_by_mpirun or os.getsid(0) == os.getpid():
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _forget_stale_pmi() -> None:
    """Such a step also inherits the shell's PMI variables, but not the socket that they name."""
    channel = os.environ.get("PMI_FD", "")
    if "SLURM_PTY_PORT" not in os.environ or not channel.isdigit():
        return
    with contextlib.suppress(OSError):
        if stat.S_ISSOCK(os.fstat(int(channel)).st_mode):
            return
    for name in [name for name in os.environ if name.startswith("PMI_")]:
        del os.environ[name]


def _alone() -> bool:
    return os.environ.get("GA_MPI_SERIAL", "0") not in ("", "0") or _typed_in_a_step()


def _first_number(*names: str) -> int | None:
    given = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in given if text.isdigit()), None)


def launched() -> tuple[int | None, int]:
    """How many processes the launcher started, or None if it does not say, and this one's rank."""
    if _alone():
        return 1, 0
    _forget_stale_pmi()
    size = _first_number(*_SIZES, "SLURM_STEP_NUM_TASKS")
    if size is None and not os.environ.keys() & {*_RANKS, *_CHANNELS}:
        return 1, 0
    return size, _first_number(*_RANKS, "SLURM_PROCID") or 0


def wants_mpi() -> bool:
    """Without a launcher MPI is left alone: it is slow to start, and may fail on a login node."""
    return launched()[0] != 1 or (not _alone() and bool(os.environ.keys() & {*_RANKS}))


def mpirun_has_terminal() -> bool:
    """A rank's standard error is a pipe, so look at that of mpirun, a parent or grandparent."""
    process = Path("/proc", str(os.getppid()))
    with contextlib.suppress(OSError):
        for _ in range(2):
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec", "prterun")):
                return str((process / "fd/2").readlink()).startswith(("/dev/pts", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return False

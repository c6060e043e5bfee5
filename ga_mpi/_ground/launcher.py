"""What mpirun or srun says about this process, before any MPI library is asked."""

import contextlib
import os
from pathlib import Path

# In order of trust. Not SLURM_NTASKS, which is also set for plain python in a batch script.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def _alone() -> bool:
    return os.environ.get("GA_MPI_SERIAL", "0") not in ("", "0")


def launched() -> tuple[int, int]:
    """The number of processes that the launcher started, and the rank of this one."""
    for size, rank in _VARIABLES:
        interactive_shell = size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if os.environ.get(size, "").isdigit() and not _alone() and not interactive_shell:
            return int(os.environ[size]), int(os.environ.get(rank, 0))
    return 1, 0


def wants_mpi() -> bool:
    """Without a launcher MPI is left alone: it is slow to start, and may fail on a login node."""
    sizeless = any(name in os.environ for name in ("PMIX_RANK", "PMI_RANK", "PALS_RANKID"))
    return not _alone() and (launched()[0] > 1 or sizeless)


def mpirun_has_terminal() -> bool:
    """A rank's standard error is a pipe, so look at that of mpirun, a parent or grandparent."""
    process = Path("/proc", str(os.getppid()))
    with contextlib.suppress(OSError):
        for _ in range(2):
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec", "prterun")):
                return str((process / "fd/2").readlink()).startswith(("/dev/pts", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return False

"""What every command line shares: one thread, one message, and the exit status."""

import contextlib
import os
import sys
from pathlib import Path

from cyclopts import App, CycloptsError, Parameter

from ga_mpi import __version__
from ga_mpi._ground import InputError, ReportedError, StoppedError, clock, launched, watch


def new_app(name: str, purpose: str) -> App:
    app = App(name=name, version=__version__, help=purpose, suppress_keyboard_interrupt=False)
    app.default_parameter = Parameter(negative=())
    return app


def execute(app: App, arguments: list[str]) -> int:
    """Only the first process reports an error, so that no launcher kills it before it has."""
    # Ranks are the parallelism, and threads would change bits.
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    clock.take()  # from here on, the time is this command's
    failure: ReportedError
    try:
        with contextlib.nullcontext() if launched()[1] else watch.over():
            app(arguments, exit_on_error=False, print_error=False, result_action="return_value")
        sys.stdout.flush()
        return 0
    except CycloptsError as error:
        failure = InputError(f"{' '.join(str(error).split())} See --help.")
    except ReportedError as error:
        failure = error
    except KeyboardInterrupt:
        failure = StoppedError("interrupted")
    except BrokenPipeError:  # as in `ga-mpi export | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        failure = ReportedError(str(error))
    if launched()[1]:
        return 0
    print("" if isinstance(failure, StoppedError) else "error: ", failure, sep="", file=sys.stderr)
    if isinstance(failure, StoppedError) and (mark := os.environ.get("GA_MPI_STOP_MARK")):
        with contextlib.suppress(OSError):  # for a job script: srun may report another's status
            Path(mark).touch()
    return failure.status

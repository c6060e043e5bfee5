"""Learn time-dependent control protocols by neuroevolution. The names in `__all__` are public."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ga_mpi._config import Config, load_config
    from ga_mpi._experiment import ask, tell
    from ga_mpi._ground import InputError, RunError, StoppedError
    from ga_mpi._protocol import Policy, Protocol
    from ga_mpi._store import Run, open_run
    from ga_mpi._workflows import baselines, evaluate, learn, load_protocol, replay

__version__ = "4.0.0"
__all__ = [
    "Config",
    "InputError",
    "Policy",
    "Protocol",
    "Run",
    "RunError",
    "StoppedError",
    "ask",
    "baselines",
    "evaluate",
    "learn",
    "load_config",
    "load_protocol",
    "open_run",
    "replay",
    "tell",
]

# The lightest first.
_PACKAGES = ("_ground", "_protocol", "_config", "_store", "_workflows", "_experiment")


def __getattr__(name: str) -> Any:
    """Import on first use: `--help` answers at once, and signal handlers come before numpy."""
    if name in __all__:
        packages = (import_module(f"{__name__}.{package}") for package in _PACKAGES)
        return next(getattr(package, name) for package in packages if hasattr(package, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _search_working_folder_last() -> None:
    """`python -m` looks there first, and a user's sims.py or random.py would replace a package.
    A checkout stays first."""
    is_checkout = __file__.startswith(f"{sys.path[0]}{os.sep}{__name__}{os.sep}")
    if not (sys.flags.safe_path or is_checkout):
        sys.path.append(sys.path.pop(0))

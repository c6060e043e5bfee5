"""Learn time-dependent control protocols by neuroevolution. The names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ga_mpi._config.plan import Config, load_config
    from ga_mpi._ground.errors import InputError, RunError, StoppedError
    from ga_mpi._protocol.protocols import Policy, Protocol
    from ga_mpi._store.folder import Run, open_run
    from ga_mpi._store.sources import baselines, load_protocol
    from ga_mpi._workflows.api import evaluate, learn
    from ga_mpi._workflows.experiment import ask, tell
    from ga_mpi._workflows.replay import replay

__version__ = "1.0.0"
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

_HOMES = {
    "_ground.errors": ("InputError", "RunError", "StoppedError"),
    "_config.plan": ("Config", "load_config"),
    "_workflows.api": ("evaluate", "learn"),
    "_workflows.experiment": ("ask", "tell"),
    "_store.folder": ("Run", "open_run"),
    "_protocol.protocols": ("Policy", "Protocol"),
    "_store.sources": ("baselines", "load_protocol"),
    "_workflows.replay": ("replay",),
}


def __getattr__(name: str) -> Any:
    """Import on first use: `--help` answers at once, and signal handlers come before numpy."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

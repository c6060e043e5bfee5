"""All that `analysis` uses beyond the public names. Heavy imports wait until they are needed."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import ga_mpi
from ga_mpi._commands import execute, new_app
from ga_mpi._ground import as_text, format_estimate, format_table, requests, world, write_atomically

if TYPE_CHECKING:
    from ga_mpi._config import Objective


def objective_of(run: "ga_mpi.Run") -> "Objective":
    from ga_mpi._config import load_plan

    return load_plan(run.config).objective


def why_no_replay(run: "ga_mpi.Run") -> str | None:
    """Unless the model that made the run is at hand."""
    from ga_mpi._config import load_plan
    from ga_mpi._store import changed_code, read_provenance

    plan = load_plan(run.config)
    provenance = read_provenance(run.path)
    if not plan.mode.simulated:
        return str(getattr(plan.model, "absence", ""))
    changes = changed_code(plan, provenance) if provenance else []
    return f"{', '.join(changes)} has changed since the run" if changes else None


def cache_key(config: "ga_mpi.Config", protocol: "ga_mpi.Protocol") -> str:
    """A digest of all that shapes a simulation of this protocol."""
    import hashlib

    import numpy as np

    from ga_mpi._config import load_plan

    arrays = [np.asarray(each).tolist() for each in vars(protocol).values()]
    parts = ga_mpi.__version__, config.to_dict(), load_plan(config).made_from, arrays
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def refinement_rounds(run: "ga_mpi.Run") -> Any:
    """The scores of a noisy refinement of format 2: (rounds, members, 3), with the objective
    first."""
    from ga_mpi._store import newest_refinement

    return newest_refinement(run).get("verdicts")


def explanation(config: "ga_mpi.Config") -> list[str]:
    from sims._abilities import Explained

    return Explained.of(config.model).explanation()


def potential_at(config: "ga_mpi.Config", position: Any, controls: Any) -> Any:
    """The potential on positions whose first axis is that of a snapshot's last. None if the model
    has none."""
    from sims._abilities import Explained

    return Explained.of(config.model).potential_at(position, controls)


def controls_at(config: "ga_mpi.Config", protocol: "ga_mpi.Protocol", times: Any) -> Any:
    """As a replay's frames at these times have them."""
    from ga_mpi._workflows import replays

    return replays.controls_at(config.setting, protocol, times)


def best_schedules(config: "ga_mpi.Config", duration: float) -> dict[str, "ga_mpi.Protocol"]:
    from ga_mpi._config import load_plan
    from ga_mpi._workflows import schedules

    return schedules.best_schedules(load_plan(config), duration)


def patterns_in(config: "ga_mpi.Config") -> list[Any]:
    """The controls with a grid. Each has a `name`, a `shape`, its `nodes`, and perhaps `over`."""
    from ga_mpi._config import load_plan

    return [*filter(None, load_plan(config).space.declared.values())]


def particles_in(config: "ga_mpi.Config") -> int:
    from sims._model import particles_of

    return particles_of(config.model)


def gives_densities(config: "ga_mpi.Config") -> bool:
    """Whether a replay has the `density` on `cells`, in place of trajectories."""
    from sims._abilities import Gridded

    return Gridded.of(config.model).has_grid


def counts_sweeps(config: "ga_mpi.Config") -> bool:
    """Whether the model has no time step to check."""
    from sims._abilities import Checkable

    return not Checkable.of(config.model).takes_steps and not gives_densities(config)


def describe_starts(result: dict[str, Any]) -> list[str]:
    from ga_mpi._workflows import summary

    return summary.describe_starts(result)


def has_converged(result: dict[str, Any]) -> bool:
    from ga_mpi._workflows import summary

    return summary.has_converged(result)


def describe_prediction(run: "ga_mpi.Run") -> list[str]:
    from ga_mpi._workflows import summary

    return summary.describe_prediction(run)


def headline(run: "ga_mpi.Run") -> str:
    from ga_mpi._workflows import describe_status

    return describe_status(run).splitlines()[0].removeprefix(f"{run.path}: ").capitalize()


def job_unless_finished(config: "ga_mpi.Config", path: Path, out: Path) -> Path | None:
    """Write the config to `path`, and beside it a script that learns it in `out`."""
    from ga_mpi._commands.job import job_script
    from ga_mpi._config import dump_yaml, load_plan
    from ga_mpi._store import Run, planned_runs

    if (out / "config.yaml").exists() and all(r.result for r in planned_runs(out) or [Run(out)]):
        return None
    write_atomically(path, dump_yaml(config.to_dict()))
    arguments = [str(path.resolve()), f"--out={out.resolve()}"]
    script, _ = job_script(load_plan(config), arguments, "perlmutter", {}, array=True)
    write_atomically(path.with_suffix(".sh"), script)
    return path.with_suffix(".sh")

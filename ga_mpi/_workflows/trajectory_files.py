"""One trajectory as a GSD file, for OVITO, freud and HOOMD-blue. docs/crowds.md has its layout."""

from pathlib import Path
from typing import Any

import numpy as np

from ga_mpi._config import Config, ConfigSource, Plan, load_plan
from ga_mpi._ground import InputError, RunError
from ga_mpi._protocol import Protocol
from ga_mpi._store import ProtocolSource, find_protocol
from ga_mpi._workflows.replays import controls_at, replay
from sims import State

MOST_FRAMES = 10_000
_OWN = "particles."
_MARGIN = 1.2  # on the particles' reach, for the side of an open axis


def _quaternions(film: State) -> np.ndarray | None:
    """(frames, particles, 4): those that turn +x to the headings."""
    if "angle" in film:
        half = film["angle"] / 2
        return np.stack([np.cos(half), 0 * half, 0 * half, np.sin(half)], axis=-1)
    if "direction" not in film:
        return None
    x, y, z = np.moveaxis(film["direction"], -1, 0)
    turns = np.stack([1 + x, 0 * x, -z, y], axis=-1)
    lengths = np.linalg.norm(turns, axis=-1, keepdims=True)
    return np.where(lengths > 1e-6, turns / np.maximum(lengths, 1e-6), [0, 0, 0, 1])


def _in_box(film: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The box's three sides, the positions within it, and their images."""
    axes = film["position"].shape[-1]
    periodic = np.pad(film["box"][0], (0, 3 - axes)) if "box" in film else np.zeros(3)
    position = np.pad(film.get("unwrapped", film["position"]), [(0, 0), (0, 0), (0, 3 - axes)])
    position = position - periodic / 2
    reach = _MARGIN * (2 * np.abs(position).max(axis=(0, 1)) + 2 * np.max(film["diameter"]))
    sides = np.where(periodic, periodic, reach).astype(np.float32)
    images = np.floor(position / sides + 0.5)
    inside = (position - images * sides).astype(np.float32)
    beyond = inside >= sides / 2  # the cast may round up to the edge, where freud loses neighbours
    inside = np.maximum(np.where(beyond, inside - sides, inside), -sides / 2)
    sides[2] *= axes == 3
    return sides, inside, (images + beyond).astype(np.int32)


def _film(plan: Plan, protocol: Protocol, frames: int) -> State:
    """The first trajectory. With a snapshot among its observables, a crowd is followed across the
    box's edges."""
    changes: dict[str, Any] = {"model.trajectories": 2, "model.method": "langevin"}
    if any(plan.content["model"].get("box") or ()):
        changes["model.observables.followed_for_a_file"] = "at(0, 0)"
    block = next(replay(Config(plan.varied(changes)), protocol, frames=frames))
    if "position" not in block:
        raise InputError(f"{plan.origin.label}: its model has no positions; give it a `snapshot`")
    film = {name: array if name == "t" else array[:, 0] for name, array in block.items()}
    return {"diameter": np.ones(film["position"].shape[:2])} | film


def write_trajectory(config: ConfigSource, source: ProtocolSource, path: Path, frames: int) -> None:
    import gsd.hoomd

    if path.suffix != ".gsd":
        raise InputError(f"--to: cannot write {path.name}; name a file that ends in .gsd")
    if not 2 <= frames <= MOST_FRAMES:
        raise InputError(f"--frames: give 2 to {MOST_FRAMES}")
    plan = load_plan(config)
    protocol = find_protocol(plan, source)
    film = _film(plan, protocol, frames)
    sides, positions, images = _in_box(film)
    quaternions, species = (
        _quaternions(film),
        film.get("species", np.zeros(positions.shape[:2], int)),
    )
    controls = controls_at(plan.space.setting, protocol, film["t"])
    names = sorted(plan.content["model"].get("species") or "A")

    def frame_at(k: int) -> Any:
        frame = gsd.hoomd.Frame()
        frame.configuration.step = k
        frame.configuration.box = [*sides, 0, 0, 0]
        particles = frame.particles
        particles.N, particles.types, particles.typeid = len(species[k]), names, species[k]
        particles.position, particles.image = positions[k], images[k]
        particles.diameter = film["diameter"][k]
        sizes = [float(film["diameter"][0][species[0] == n][0]) for n in range(len(names))]
        particles.type_shapes = [{"type": "Sphere", "diameter": size} for size in sizes]
        particles.orientation = None if quaternions is None else quaternions[k]
        frame.log["time"] = film["t"][k : k + 1]
        for name, value in zip(protocol.controls, controls[k], strict=True):
            frame.log[f"controls/{name}"] = np.array([value])
        for name in filter(lambda name: name.startswith(_OWN), film):
            frame.log[f"particles/{name.removeprefix(_OWN)}"] = film[name][k]
        return frame

    unfinished = path.with_name(f".{path.name}.tmp")
    try:
        with gsd.hoomd.open(unfinished, "w") as file:
            file.extend(map(frame_at, range(frames)))
        unfinished.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot be written ({error.strerror}); choose another") from None
    finally:
        unfinished.unlink(missing_ok=True)

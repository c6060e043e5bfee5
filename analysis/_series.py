"""Time series and distributions, from a replay that is kept for the next time."""

import contextlib
import io
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import ga_mpi
from ga_mpi import Config, Policy, Protocol
from ga_mpi._for_analysis import (
    cache_key,
    controls_at,
    gives_densities,
    particles_in,
    patterns_in,
    potential_at,
    write_atomically,
)

Arrays = dict[str, np.ndarray]
_FRAMES, _PARTICLES = 101, 40_000
_STEADY = 0.05  # the change of a distribution, summed over its bins
_DEEP = 2  # times the distance to the nearest neighbour
_UNIT_BALLS = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}  # their volumes, by dimension
OF_A_REPLICA = "diameter", "species", "angle", "direction", "particles.cluster"
MOMENTS = (0, 25, 50, 75, 100)  # the frames of which distributions are kept


def sampled(config: Config, trajectories: int | None = None) -> Config:
    """Pictures need trajectories, so for a replay an exact model is sampled if it can be."""
    if gives_densities(config):
        return config
    if config.model.method == "exact":
        with contextlib.suppress(ga_mpi.InputError):
            config = config.replace({"model.method": "langevin", "model.dt": None})
    if trajectories is None:
        trajectories = max(_PARTICLES // particles_in(config), 8)
    return config.replace({"model.trajectories": trajectories})


def held_at(config: Config, controls: np.ndarray, time: float | None = None) -> Config:
    """The steady state at these controls, for this time or for a moment."""
    if patterns_in(config):
        raise ga_mpi.InputError("a pattern cannot be an initial value")
    moment = time or min(config.model.dt, config.setting.duration)
    pairs = zip(config.model.controls, controls.tolist(), strict=True)
    fixed = {name: {"fixed": value} for name, value in pairs}
    changes = {"protocol.controls": fixed, "protocol.duration": moment, "feedback": None}
    changes |= {
        "search": None,
        "protocol.hold": None,
        "objective": {"minimize": config.model.observables[0]},
    }
    return config.replace(changes)


def as_drawn(frames: Arrays) -> Arrays:
    """On a ring a position is taken within one turn. Particles that mostly lie deep within each
    other's diameter, as charges do, have no size to show."""
    if "period" in frames:
        period = frames["period"][0, 0]
        wrapped = frames["position"] % np.where(period, period, 1)
        frames = frames | {"position": np.where(period, wrapped, frames["position"])}
    if "diameter" in frames and frames["position"].shape[2] > 1:
        crowds = np.nan_to_num(frames["position"][:, 0])
        apart = min(np.median(KDTree(each).query(each, 2)[0][:, 1]) for each in crowds)
        if np.median(frames["diameter"]) > _DEEP * apart:
            frames = frames | {"diameter": np.full_like(frames["diameter"], apart / _DEEP)}
    return frames


def _frames(config: Config, protocol: Protocol | str, frames: int, kept: list[int]) -> Arrays:
    """Observables at every frame, and snapshots only at the kept ones."""
    blocks = []
    for block in ga_mpi.replay(config, protocol, frames=frames):
        times = block.pop("t")
        for name in block.keys() - config.model.observables:
            block[name] = block[name][kept, : 1 if name == "lattice" else None]
        blocks.append(block)
    joined = {name: np.concatenate([each[name] for each in blocks], axis=1) for name in blocks[0]}
    return as_drawn(joined) | {"t": times}


def _density(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    shares = [np.histogram(frame, edges)[0] / frame.size for frame in samples]
    return np.array(shares) / np.diff(edges)


def _with_margin(low: float, high: float, count: int) -> np.ndarray:
    margin = 0.03 * (high - low) or 0.03 * abs(high) or 1
    return np.linspace(low - margin, high + margin, count)


def square_around(position: np.ndarray, count: int) -> np.ndarray:
    """(2, count): edges along x and y that hold nearly all of these points."""
    low, high = np.nanquantile(position[..., :2].reshape(-1, 2), [1e-4, 1 - 1e-4], axis=0)
    reach = (high - low).max() / 2
    return np.array([_with_margin(c - reach, c + reach, count) for c in (low + high) / 2])


def scene_of(frames: Arrays, position: np.ndarray, count: int) -> np.ndarray:
    """The same, but along a periodic axis they span the box. Space is seen along z."""
    around = square_around(position, count)
    periodic = frames.get("box", frames.get("period"))
    sides = np.zeros(2) if periodic is None else np.append(periodic[0, 0], 0)[:2]
    return np.where(sides[:, None], np.linspace(0, sides, count).T, around)


def _pair_correlation(position: np.ndarray, box: np.ndarray, diameter: float) -> Arrays:
    """g(r) for each frame, out to six diameters."""
    edges = np.linspace(0, min(6 * diameter, box.min() / 2), 91)
    n, pairs = position.shape[2], []
    for frame in position:
        trees = [KDTree(crowd % box % box, boxsize=box) for crowd in frame]
        within = np.mean([each.count_neighbors(each, edges) for each in trees], axis=0)
        pairs.append(np.diff(within))
    shells = _UNIT_BALLS[len(box)] * np.diff(edges ** len(box))
    ideal = max(n * (n - 1), 1) / box.prod() * shells
    return {"distance": (edges[1:] + edges[:-1]) / 2, "g": np.array(pairs) / ideal, "box": box}


def _distributions(frames: Arrays) -> Arrays:
    """In one dimension, r is the position itself."""
    position = frames["position"]
    r = position[..., 0] if position.shape[-1] == 1 else np.linalg.norm(position, axis=-1)
    lows, highs = np.nanquantile(r, [1e-4, 1 - 1e-4], axis=(1, 2))
    edges = _with_margin(lows.min() if position.shape[-1] == 1 else 0, highs.max(), 81)
    edges = edges - edges[0] * (position.shape[-1] > 1)
    if position.shape[-1] == 1 and "period" in frames:
        edges = np.linspace(0, frames["period"].max(), 81)
    found = {
        "r": (edges[1:] + edges[:-1]) / 2,
        "p_r": _density(r, edges),
        "replica": position[:, 0],
    }
    if position.shape[-1] > 1:
        x = position[..., 0]
        y = position[..., 1]
        grid = scene_of(frames, position, 49)
        pairs = zip(x, y, strict=True)
        counts = np.array([np.histogram2d(a.ravel(), b.ravel(), list(grid))[0].T for a, b in pairs])
        found |= {"grid": grid, "density": counts / x.shape[1] / np.diff(grid)[:, 0].prod()}
        if "angle" in frames and "box" not in frames:
            edges = np.linspace(-np.pi, np.pi, 42)
            chi = (frames["angle"] - np.arctan2(y, x) + np.pi) % (2 * np.pi) - np.pi
            found |= {"chi": (edges[1:] + edges[:-1]) / 2, "p_chi": _density(chi, edges)}
    if "box" in frames and frames["box"].all():
        found |= _pair_correlation(position, frames["box"][0, 0], frames["diameter"].max())
    return found | {name: frames[name][:, 0] for name in OF_A_REPLICA if name in frames}


def occupied_cells(frames: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The part of a grid that is ever occupied, and each frame's density on it."""
    cells, densities = frames["cells"][0, 0], frames["density"][:, 0]
    first, last = np.flatnonzero(densities.max(axis=0) > 1e-4 * densities.max())[[0, -1]]
    return cells[first : last + 1], densities[:, first : last + 1]


def _with_steady_state(config: Config, protocol: Protocol, frames: Arrays) -> Arrays:
    """The distributions, and after them that at the final controls. That is held for as long as the
    protocol, and is left out if it still moves, as from a given start."""
    if isinstance(protocol, Policy) and np.isnan(config.setting.final).any():
        return _distributions(frames)  # each trajectory ends at controls of its own
    try:
        held = held_at(config, protocol.final, protocol.duration)
        target = _frames(held, "final_jump", 2, [0, 1])
    except ga_mpi.InputError:  # there may be none, as for a cycle
        return _distributions(frames)
    names = (frames.keys() & target.keys()) - {"t", *config.model.observables}
    both = _distributions(target)
    before, after = both["g" if "g" in both else "p_r"]
    noise = np.sqrt(len(before) / target["position"][0, ..., 0].size)
    if not np.abs(after - before).sum() / before.sum() < _STEADY + 2 * noise:
        return _distributions(frames)
    return _distributions(frames | {k: np.concatenate([frames[k], target[k][1:]]) for k in names})


def _compute(config: Config, protocol: Protocol) -> Arrays:
    frames = _frames(config, protocol, _FRAMES, list(MOMENTS))
    series = {"t": frames["t"]}
    for name in config.model.observables:
        samples = frames[name]
        series |= {f"mean/{name}": samples.mean(axis=1), f"last/{name}": samples[-1]}
        series[f"stderr/{name}"] = samples.std(axis=1) / np.sqrt(max(samples.shape[1] - 1, 1))
    if "lattice" in frames:
        series["lattice"] = frames["lattice"][:, 0]
    if "cells" in frames:
        series |= zip(("r", "p_r"), occupied_cells(frames), strict=True)
    elif "position" in frames:
        series |= _with_steady_state(config, protocol, frames)
    else:
        return series
    points = np.array(np.meshgrid(*series["grid"])) if "grid" in series else series["r"][None]
    moments = controls_at(config, protocol, series["t"][list(MOMENTS)])
    potentials = [potential_at(config, points, controls) for controls in moments]
    return series | ({} if potentials[0] is None else {"potential": np.array(potentials)})


def time_series(
    config: Config, protocol: Protocol, folder: Path, trajectories: int | None = None
) -> Arrays:
    """Distributions have a row for each of MOMENTS, and then one for the final steady state."""
    config = sampled(config, trajectories)
    path = folder / "replays" / f"{cache_key(config, protocol)}.npz"
    with contextlib.suppress(Exception), np.load(path) as kept:  # whatever is wrong, it is a cache
        return dict(kept)
    series = _compute(config, protocol)
    np.savez_compressed(image := io.BytesIO(), allow_pickle=False, **series)
    with contextlib.suppress(ga_mpi.RunError):
        write_atomically(path, image.getvalue())
    return series

"""One trajectory as a film: the particles in their trap, and the protocol so far."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FFMpegWriter, PillowWriter

import ga_mpi
from analysis import _crowds as crowds
from analysis import _panels as panels
from analysis._figure import BLUE, Figure
from analysis._series import (
    OF_A_REPLICA,
    as_drawn,
    occupied_cells,
    sampled,
    scene_of,
    square_around,
)
from ga_mpi import Config, InputError, Run
from ga_mpi._for_analysis import controls_at, patterns_in, potential_at, why_no_replay
from sims import State

_MOST_FRAMES, _SCENE = 2000, "scene view"
Drawer = Callable[[int], list[Any]]  # draws a frame, and returns what to remove after it


def _movie_path(run: Run, out: Path | None, frames: int) -> Path:
    ffmpeg = FFMpegWriter.isAvailable()
    out = out or run.path / "report" / ("movie.mp4" if ffmpeg else "movie.gif")
    if out.suffix not in (".gif", ".mp4") or (out.suffix == ".mp4" and not ffmpeg):
        raise InputError(
            f"--out: cannot write {out.name}; name a .gif, or with ffmpeg installed an .mp4"
        )
    if not 2 <= frames <= _MOST_FRAMES:
        raise InputError(f"--frames: give 2 to {_MOST_FRAMES}")
    return out


def _lattice(figure: Figure, film: State) -> Drawer | None:
    if "lattice" not in film:
        return None
    frames = film["lattice"][:, 0]
    return lambda k: [panels.lattice(figure, _SCENE, frames[k], np.abs(frames).max())]


def _wells(figure: Figure, config: Config, film: State, controls: np.ndarray) -> Drawer | None:
    """One coordinate: its density, on top of the potential."""
    if "cells" in film:
        centres, densities = occupied_cells(film)
    elif film["position"].shape[-2:] == (1, 1):
        x = film["position"][:, :, 0, 0]
        edges = square_around(np.dstack([x, x]), 81)[0]
        centres = (edges[1:] + edges[:-1]) / 2
        densities = np.array([np.histogram(each, edges)[0] for each in x])
    else:
        return None
    scene = figure[_SCENE]
    potentials = [potential_at(config, centres[None], u) for u in controls]
    if potentials[0] is None:
        if "cells" not in film:
            return None
        potentials = [0 * centres] * len(controls)
    top, height = panels.potential_scale(np.array(potentials), densities)
    scene.set(xlabel="x", ylabel="potential", xlim=centres[[0, -1]], ylim=(-0.03 * top, top))
    return lambda k: panels.on_potential(scene, centres, potentials[k], densities[k], height)


def _particles(figure: Figure, config: Config, film: State, controls: np.ndarray) -> Drawer:
    """One trajectory's particles in their trap. A lone one has the other trajectories behind it."""
    every = np.pad(film["position"], [(0, 0)] * 3 + [(0, 1)])  # 1D lies on y = 0
    grid = scene_of(film, every, 80)
    scene = figure[_SCENE]
    diameters = (
        film["diameter"][:, 0] if "diameter" in film else np.full(len(every), np.ptp(grid[0]) / 25)
    )
    margin = 0 if "box" in film else diameters.max() / 2
    grid = np.linspace(grid[:, 0] - margin, grid[:, -1] + margin, 80).T
    points = np.array(np.meshgrid(*grid))
    scene.set(xlim=grid[0, [0, -1]], ylim=grid[1, [0, -1]], aspect="equal", xlabel="x", ylabel="y")

    def draw(k: int) -> list[Any]:
        position, diameter = every[k, 0], diameters[k]
        drawn: list[Any] = []
        if "stiffness" in film:  # its energy ½ κ r², in grey
            bowl = np.square(points).sum(axis=0)
            stiffness = film["stiffness"][:, 0]
            darkest = (stiffness.max() or 1) * bowl.max()
            drawn.append(
                scene.pcolormesh(*grid, stiffness[k] * bowl, cmap="Greys", vmin=0, vmax=darkest)
            )
        elif (potential := potential_at(config, points, controls[k])) is not None and np.ptp(
            potential
        ):
            drawn.append(panels.contours(figure, _SCENE, grid, potential, "0.5"))
        if len(position) == 1:
            drawn += scene.plot(*every[k, :, 0, :2].T, ".", color=BLUE, markersize=1.5, alpha=0.3)
        for pattern in patterns_in(config)[:1]:
            drawn.append(
                crowds.pattern_map(figure, _SCENE, config, pattern, controls[k], grid[:, -1])
            )
        crowd = {name: film[name][k, 0] for name in OF_A_REPLICA if name in film}
        return drawn + crowds.particles(figure, _SCENE, position, crowd | {"diameter": diameter})

    return draw


def write_movie(run: Run, out: Path | None, frames: int) -> Path:
    out = _movie_path(run, out, frames)
    protocol = run.protocol
    if reason := why_no_replay(run):
        raise InputError(f"{run.path}: cannot be filmed: {reason}")
    config = sampled(run.config, 2048)
    film = as_drawn(next(ga_mpi.replay(config, protocol, frames=frames)))
    if not film.keys() & {"position", "lattice", "cells"}:
        fix = "give it a `snapshot` method"
        raise InputError(f"{run.path}: its model has no positions to film; {fix}")
    plain = crowds.plain_controls(config)
    rows = [[_SCENE, name] for name in plain] or [[_SCENE]]
    figure = Figure(rows, 4, 4 / min(len(rows), 2))
    controls = controls_at(config, protocol, film["t"])
    scene = figure, config, film, controls
    draw = _lattice(figure, film) or _wells(*scene) or _particles(*scene)
    for name in plain:
        panels.control(figure, name, config, protocol, name, "learned")
        figure[name].update_datalim(
            [(film["t"][-1], protocol.final[protocol.controls.index(name)])]
        )
    cursors = [figure[name].axvline(0, color="black", linewidth=1) for name in plain]
    figure[_SCENE].set_title("t = 0")
    figure.canvas.draw_without_rendering()
    figure.canvas.set_layout_engine("none")  # so that the frames neither jitter nor take long

    out.parent.mkdir(parents=True, exist_ok=True)
    writer = FFMpegWriter(fps=20) if out.suffix == ".mp4" else PillowWriter(fps=20)
    with writer.saving(figure.canvas, out, dpi=90):
        for frame, t in enumerate(film["t"]):
            drawn = draw(frame)
            for cursor in cursors:
                cursor.set_xdata([t, t])
            figure[_SCENE].set_title(f"t = {t:.3g}")
            writer.grab_frame()
            for artist in drawn:
                artist.remove()
    return out

"""One trajectory as a film: the particles in their trap, and the protocol so far."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FFMpegWriter, PillowWriter

import ga_mpi
from analysis import _panels as panels
from analysis._figure import BLUE, SKY, Figure
from analysis._series import sampled
from ga_mpi import InputError, Run
from ga_mpi._for_analysis import why_no_replay

_MOST_FRAMES = 2000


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


def write_movie(run: Run, out: Path | None, frames: int) -> Path:
    out, protocol = _movie_path(run, out, frames), run.protocol
    if reason := why_no_replay(run):
        raise InputError(f"{run.path}: cannot be filmed: {reason}")
    config = sampled(run.config, 8)
    film = next(ga_mpi.replay(config, protocol, frames=frames))
    if "position" not in film:
        raise InputError(
            f"{run.path}: its model has no positions to film; give it a `snapshot` method"
        )
    position = np.pad(film["position"][:, 0], [(0, 0), (0, 0), (0, 1)])[..., :2]  # 1D lies on y = 0
    diameter = film["diameter"][0, 0] if "diameter" in film else np.nanmax(np.abs(position)) / 6
    reach = np.nanmax(np.abs(position)) + np.max(diameter)

    figure = Figure(
        [["scene view", name] for name in config.controls], 4, 4 / min(len(config.controls), 2)
    )
    scene = figure["scene view"]
    scene.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x", ylabel="y")
    grid = np.linspace(-reach, reach, 120)
    # The trap is drawn as its energy ½ κ r², in grey, where the snapshot has a stiffness.
    stiffness = film["stiffness"][:, 0] if "stiffness" in film else np.zeros(frames)
    bowl = (grid**2 + grid[:, None] ** 2) / 2
    trap = scene.imshow(
        0 * bowl,
        "Greys",
        extent=(-reach, reach, -reach, reach),
        vmin=0,
        vmax=(stiffness.max() or 1) * bowl.max(),
    )
    particles = panels.discs(
        figure, "scene view", position[0], diameter, facecolor=SKY, edgecolor=BLUE
    )
    headings: Any = None
    if "angle" in film:
        headings = scene.quiver(
            *position[0].T,
            *np.zeros_like(position[0].T),
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.005,
        )
    for name in config.controls:
        panels.control(figure, name, config, protocol, name, "learned")
    cursors = [figure[name].axvline(0, color="black", linewidth=1) for name in config.controls]
    scene.set_title("t = 0")
    figure.canvas.draw_without_rendering()
    figure.canvas.set_layout_engine("none")  # so that the frames neither jitter nor take long

    out.parent.mkdir(parents=True, exist_ok=True)
    writer = FFMpegWriter(fps=20) if out.suffix == ".mp4" else PillowWriter(fps=20)
    with writer.saving(figure.canvas, out, dpi=90):
        for frame, t in enumerate(film["t"]):
            trap.set_data(stiffness[frame] * bowl)
            particles.set_offsets(position[frame])
            if headings:
                angle = film["angle"][frame, 0]
                headings.set_offsets(position[frame])
                headings.set_UVC(diameter / 2 * np.cos(angle), diameter / 2 * np.sin(angle))
            for cursor in cursors:
                cursor.set_xdata([t, t])
            scene.set_title(f"t = {t:.3g}")
            writer.grab_frame()
    return out

"""Pictures of one crowd, and of the patterns that steer it. Space is seen along z."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from analysis._figure import BLUE, COLOURS, SKY, Figure
from analysis._panels import discs
from analysis._series import MOMENTS, OF_A_REPLICA, Arrays
from ga_mpi import Config, Protocol
from ga_mpi._for_analysis import controls_at, patterns_in

_PALE = LinearSegmentedColormap.from_list("pale", ["white", "#d98c3f"])  # particles show on it


def plain_controls(config: Config) -> list[str]:
    nodes = {node for pattern in patterns_in(config) for node in pattern.nodes}
    return [name for name in config.controls if name not in nodes]


def colour_key(config: Config, crowd: Arrays) -> str:
    """What the particles' colours mean, as a sentence."""
    if "species" in crowd:
        names = sorted(config.to_dict()["model"]["species"])
        shown = zip(names, ("blue", "orange", "green", "red", "pink", "light blue"), strict=False)
        return ", ".join(f"{name} is {colour}" for name, colour in shown) + "."
    return "The larger a particle's cluster, the darker." if "particles.cluster" in crowd else ""


def particles(figure: Figure, panel: str, position: np.ndarray, crowd: Arrays) -> list[Any]:
    """One frame. `crowd` has each particle's diameter, and perhaps its species, cluster or
    heading."""
    count = len(position)
    order = np.argsort(position[:, 2]) if position.shape[1] > 2 else np.arange(count)
    colours: Any = SKY
    if "species" in crowd:
        colours = [COLOURS[k % len(COLOURS)] for k in crowd["species"][order]]
    elif "particles.cluster" in crowd:
        colours = matplotlib.colormaps["Blues"](
            0.15 + 0.8 * crowd["particles.cluster"][order] / count
        )
    centres, diameter = position[order, :2], np.broadcast_to(crowd["diameter"], count)[order]
    style = {"facecolor": colours, "edgecolor": "0.2" if count > 1 else BLUE, "linewidth": 0.5}
    drawn: list[Any] = [discs(figure, panel, centres, diameter, zorder=3, **style)]
    if "angle" in crowd:
        crowd = crowd | {
            "direction": np.column_stack([np.cos(crowd["angle"]), np.sin(crowd["angle"])])
        }
    if "direction" in crowd:
        heading = diameter / 2 * crowd["direction"][order, :2].T
        to_scale: Any = {"angles": "xy", "scale_units": "xy", "scale": 1}
        drawn.append(figure[panel].quiver(*centres.T, *heading, width=0.005, zorder=4, **to_scale))
    return drawn


def pattern_values(config: Config, pattern: Any, controls: np.ndarray) -> np.ndarray:
    """On its nodes, from a row of controls or from several."""
    columns = [config.model.controls.index(node) for node in pattern.nodes]
    return controls[..., columns].reshape(*controls.shape[:-1], *pattern.shape)


def pattern_map(
    figure: Figure, panel: str, config: Config, pattern: Any, controls: np.ndarray, box: Any
) -> Any:
    """Its first two arguments are taken for x and y, and a third is averaged over."""
    values = pattern_values(config, pattern, controls)
    values = values.mean(axis=2) if values.ndim == 3 else values.reshape(len(values), -1)
    if pattern.over:
        axes = [np.linspace(a, b, n) for (a, b), n in zip(pattern.over, values.shape, strict=False)]
    else:
        values = np.pad(values, [(0, 1), (0, 1)], mode="wrap")
        axes = [np.linspace(0, side, n) for side, n in zip(box, values.shape, strict=False)]
    if len(pattern.shape) == 1:
        values, axes = (
            np.column_stack([values[:, 0]] * 2),
            [axes[0], np.array(figure[panel].get_ylim())],
        )
    column = config.model.controls.index(pattern.nodes[0])
    limits = {"vmin": config.setting.lower[column], "vmax": config.setting.upper[column]}
    style: Any = {"shading": "gouraud", "cmap": _PALE, "rasterized": True}
    return figure[panel].pcolormesh(*axes[:2], values.T, **limits, **style)


def pattern_figure(config: Config, protocol: Protocol, pattern: Any) -> Figure:
    """Along one axis, against time. Else at five moments, by the numbers of its nodes."""
    if len(pattern.shape) == 1:
        figure = Figure(["p"], 5, 3.2)
        values, nodes = (
            pattern_values(config, pattern, protocol.values),
            np.arange(pattern.shape[0] + 1),
        )
        image = figure["p"].pcolormesh(protocol.times, nodes - 0.5, values.T, cmap="YlOrBr")
        figure.record("p", pattern.name, protocol.times[:-1, None], nodes[:-1], values)
        figure.name_axes("p", "time t", "node")
    else:
        figure = Figure([[f"frame {frame}" for frame in MOMENTS]], 2.1, 2.3)
        for panel, frame in zip(figure.axes, MOMENTS, strict=True):
            t = protocol.duration * frame / MOMENTS[-1]
            image = pattern_map(figure, panel, config, pattern, protocol.at(t), pattern.shape)
            values = pattern_values(config, pattern, protocol.at(t)).reshape(pattern.shape[0], -1)
            figure.record(panel, pattern.name, *np.indices(values.shape), values)
            figure[panel].set(
                title=f"t = {t:.3g}", xlabel="x" if pattern.over else "node", aspect="equal"
            )
    figure.canvas.colorbar(image, ax=[*figure.axes.values()], label=pattern.name)
    return figure


def crowd_figure(config: Config, protocol: Protocol, series: Arrays) -> Figure:
    """One trajectory at five moments, on top of any pattern."""
    figure = Figure([[f"frame {frame}" for frame in MOMENTS]], 2.1, 2.3)
    controls = controls_at(config, protocol, series["t"][list(MOMENTS)])
    xlim, ylim = series["grid"][:, [0, -1]]
    for row, (panel, frame) in enumerate(zip(figure.axes, MOMENTS, strict=True)):
        figure[panel].set(
            title=f"t = {series['t'][frame]:.3g}", aspect="equal", xlim=xlim, ylim=ylim
        )
        for pattern in patterns_in(config)[:1]:
            pattern_map(figure, panel, config, pattern, controls[row], (xlim[1], ylim[1]))
        crowd = {name: series[name][row] for name in OF_A_REPLICA if name in series}
        particles(figure, panel, series["replica"][row], crowd)
        figure.record(
            panel, "particles", *series["replica"][row, :, :2].T, crowd.get("species", np.nan)
        )
    return figure

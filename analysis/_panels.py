"""The panels that reports and the paper's figures are made of."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import PowerNorm
from matplotlib.patches import Rectangle

from analysis._figure import BLUE, ORANGE, Figure, label, shades
from analysis._series import MOMENTS, Arrays
from ga_mpi import Config, Protocol, Run
from ga_mpi._for_analysis import controls_at, objective_of


def _path(config: Config, protocol: Protocol) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a protocol's graph, with both jumps."""
    doubled = np.repeat(protocol.values, 2, axis=0)
    before = controls_at(config, protocol, np.zeros(1))[0]
    values = np.vstack([before, doubled, protocol.final])
    times = np.repeat(protocol.times, 2)
    return np.append(times, times[-1] + config.setting.hold), np.vstack([values, protocol.final])


def control(
    figure: Figure,
    panel: str,
    config: Config,
    protocol: Protocol,
    name: str,
    legend: str,
    scaled: bool = False,
    **style: Any,
) -> None:
    """One control against time. `scaled` measures time in durations."""
    column = protocol.controls.index(name)
    times, values = _path(config, protocol)
    if not figure[panel].lines:
        for bound in (config.setting.lower[column], config.setting.upper[column]):
            figure[panel].axhline(bound, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
    unit = protocol.duration if scaled else 1
    figure.line(panel, times / unit, values[:, column], legend, **style)
    figure.name_axes(panel, "t / duration" if scaled else "time t", name)


def control_plane(
    figure: Figure, panel: str, config: Config, protocol: Protocol, legend: str, **style: Any
) -> None:
    """The first two controls against each other, from the open dot to the filled one."""
    setting = config.setting
    _, values = _path(config, protocol)
    size = setting.upper - setting.lower
    if not figure[panel].lines:
        box = Rectangle(tuple(setting.lower[:2]), size[0], size[1], fill=False)
        figure[panel].add_patch(box).set(edgecolor="0.6", linestyle=":")
    figure.line(panel, values[:, 0], values[:, 1], legend, **style)
    if setting.periodic:  # arrows on its longest steps show which way it runs
        steps = np.diff(values[:, :2], axis=0)
        lengths = np.linalg.norm(steps / np.where(size, size, 1)[:2], axis=1)
        for k in np.argsort(lengths)[-3:]:
            tail, head = (tuple(values[k, :2] + share * steps[k]) for share in (0.4, 0.6))
            arrow = {"arrowstyle": "-|>", "mutation_scale": 16, "color": BLUE}
            figure[panel].annotate("", head, tail, arrowprops=arrow)
    else:
        for point, face in ((values[0], "white"), (values[-1], "black")):
            figure[panel].plot(*point[:2], "ko", markerfacecolor=face, markersize=6, zorder=5)
    figure.name_axes(panel, *protocol.controls[:2])


def _scale_for(values: np.ndarray) -> dict[str, str]:
    """Logarithmic for what ends up rare, such as an error."""
    positive = values[values > 0]
    rare = len(positive) and not (values < 0).any() and 30 * positive[-1] < positive.max()
    return {"yscale": "log"} if rare else {}


def over_time(
    figure: Figure, panel: str, series: Arrays, name: str, legend: str, **style: Any
) -> None:
    t, mean, stderr = series["t"], series[f"mean/{name}"], series[f"stderr/{name}"]
    is_work = name.startswith("work")
    if is_work:  # it is done in jumps: just after a frame, but for the final one
        twice = np.repeat(np.arange(len(t)), 2)
        when = twice[:-1].copy()
        level = twice[1:].copy()
        when[-2], level[-2] = when[-1], level[-3]
        t, mean, stderr = t[when], mean[level], stderr[level]
    figure.line(panel, t, mean, legend, stderr, **style)
    figure.name_axes(panel, "time t", name, **({} if is_work else _scale_for(mean)))


def final_distribution(
    figure: Figure, panel: str, series: Arrays, name: str, legend: str, **style: Any
) -> None:
    samples = series[f"last/{name}"]
    samples = samples[np.isfinite(samples)]
    bins = int(np.clip(np.sqrt(len(samples)), 5, 80))
    low, high = np.quantile(samples, [0.002, 0.998])
    edges = np.linspace(low, high, bins + 1)
    if len(values := np.unique(samples.round(9))) < bins:  # a count has a bin for each value
        step = np.diff(values).min(initial=np.ptp(values) or 1)
        edges = np.append(values, values[-1] + step) - step / 2
    counts = np.histogram(samples, edges)[0]
    centres = (edges[1:] + edges[:-1]) / 2
    density = counts / len(samples) / np.diff(edges)
    figure.line(panel, centres, density, legend, drawstyle="steps-mid", **style)
    figure.name_axes(panel, name, "probability density")
    figure[panel].locator_params(axis="x", nbins=4)  # a large crowd's totals have long labels


def _target(figure: Figure, panel: str, x: np.ndarray, rows: np.ndarray) -> None:
    if len(rows) > len(MOMENTS):
        figure.line(panel, x, rows[-1], "final steady state", color="black", linestyle=":")


def radial(figure: Figure, panel: str, series: Arrays) -> None:
    for frame, density, colour in zip(MOMENTS, series["p_r"], shades(len(MOMENTS)), strict=False):
        figure.line(panel, series["r"], density, f"t = {series['t'][frame]:.3g}", color=colour)
    _target(figure, panel, series["r"], series["p_r"])
    figure.name_axes(panel, *(("r", "P(r)") if "grid" in series else ("x", "P(x)")))
    figure.legend(panel, 3)


def pair_correlation(figure: Figure, panel: str, series: Arrays) -> None:
    for frame, g, colour in zip(MOMENTS, series["g"], shades(len(MOMENTS)), strict=False):
        figure.line(panel, series["distance"], g, f"t = {series['t'][frame]:.3g}", color=colour)
    _target(figure, panel, series["distance"], series["g"])
    figure.name_axes(panel, "distance r", "g(r)")
    figure.legend(panel, 3)


def angular(figure: Figure, panel: str, series: Arrays) -> None:
    figure.line(panel, series["chi"], series["p_chi"][0], "start", color=ORANGE)
    figure.line(panel, series["chi"], series["p_chi"][len(MOMENTS) - 1], "end", color=BLUE)
    _target(figure, panel, series["chi"], series["p_chi"])
    figure.name_axes(panel, "angle χ of heading to position", "P(χ)", ylim=(0, None))
    figure.legend(panel, 3)


def discs(
    figure: Figure, panel: str, centres: np.ndarray, diameter: Any, **style: Any
) -> EllipseCollection:
    axes = figure[panel]
    drawn = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=centres, offset_transform=axes.transData, **style
    )
    axes.add_collection(drawn)
    return drawn


def lattice(figure: Figure, panel: str, values: np.ndarray, largest: float) -> Any:
    figure[panel].set(xticks=[], yticks=[])
    return figure[panel].imshow(values, cmap="coolwarm", vmin=-largest, vmax=largest)


def contours(
    figure: Figure, panel: str, grid: np.ndarray, potential: np.ndarray, colour: str
) -> Any:
    """Closer together near the lowest point, where the particles are."""
    low, high = np.nanquantile(potential, [0, 0.8])
    levels = np.unique(low + (high - low) * np.linspace(0.15, 1, 6) ** 2)
    return figure[panel].contour(
        *grid, potential, levels, colors=colour, linewidths=0.5, linestyles="-"
    )


def on_potential(
    axes: Axes, x: np.ndarray, potential: np.ndarray, density: np.ndarray, height: float
) -> list[Any]:
    """The density stands on the curve of the potential, whose lowest point is drawn at 0."""
    floor = potential - np.nanmin(potential)
    cloud = axes.fill_between(
        x, floor, floor + height * density, color=BLUE, alpha=0.6, linewidth=0
    )
    return [cloud, *axes.plot(x, floor, color="black", linewidth=1)]


def potential_scale(potentials: np.ndarray, densities: np.ndarray) -> tuple[float, float]:
    """The top of an axis that shows the wells, and the height on it of a unit of density."""
    above = potentials - np.nanmin(potentials, axis=1, keepdims=True)
    top = max(np.nanquantile(above, 0.7), above[densities > 0.02 * densities.max()].max()) or 1
    return 1.5 * top, 0.5 * top / densities.max()


def wells_over_time(figure: Figure, panels: list[str], series: Arrays) -> None:
    densities = series["p_r"][: len(MOMENTS)]
    top, height = potential_scale(series["potential"], densities)
    for panel, frame, potential, density in zip(
        panels, MOMENTS, series["potential"], densities, strict=True
    ):
        on_potential(figure[panel], series["r"], potential, density, height)
        figure.record(panel, "potential", series["r"], potential, np.nan)
        figure.record(panel, "density", series["r"], density, np.nan)
        figure[panel].set(
            title=f"t = {series['t'][frame]:.3g}", xlabel="x", ylim=(-0.03 * top, top)
        )
    figure[panels[0]].set_ylabel("potential")


def density_maps(figure: Figure, maps: dict[str, tuple[Arrays, int, str]]) -> None:
    """By panel: a series, a row of it and a title. One replica's particles are drawn in white."""
    densest = max(series["density"][row].max() for series, row, _ in maps.values())
    # Thin clouds must show beside dense ones, and white circles on both.
    norm = PowerNorm(0.6, 0, 1.6 * densest)
    grids = np.hstack([series["grid"] for series, _, _ in maps.values()])
    xlim, ylim = zip(grids.min(axis=1), grids.max(axis=1), strict=True)
    for panel, (series, row, title) in maps.items():
        axes, grid, density = figure[panel], series["grid"], series["density"][row]
        image = axes.pcolormesh(*grid, density, cmap="magma", norm=norm, rasterized=True)
        x, y = (grid[:, 1:] + grid[:, :-1]) / 2
        figure.record(panel, f"density, {title}", x, y[:, None], density)
        if "potential" in series and np.ptp(series["potential"][row]):
            contours(figure, panel, grid, series["potential"][row], "0.7")
        replica = series["replica"][row, :, :2]
        figure.record(panel, f"one replica, {title}", *replica.T, np.nan)
        diameter = series["diameter"][row] if "diameter" in series else np.ptp(xlim) / 30
        discs(figure, panel, replica, diameter, facecolor="none", edgecolor="white", linewidth=0.6)
        axes.set(title=title, xlabel="x", aspect="equal", xlim=xlim, ylim=ylim, facecolor="black")
    figure[next(iter(maps))].set_ylabel("y")
    figure.canvas.colorbar(image, cax=axes.inset_axes((1.05, 0, 0.05, 1)), label="density")


def maps_over_time(figure: Figure, panels: list[str], series: Arrays) -> None:
    titles = [f"t = {series['t'][frame]:.3g}" for frame in MOMENTS]
    density_maps(figure, {panel: (series, row, titles[row]) for row, panel in enumerate(panels)})


def goal(run: Run) -> str:
    return label(objective_of(run).label)


def incumbent(history: Arrays, name: str = "objective") -> np.ndarray:
    """The best parent's score in each generation: unlike the best score, it owes little to luck."""
    scores = history[name][np.arange(len(history[name])), history["incumbent"]]
    return np.where(np.isfinite(scores), scores, np.nan)


def incumbent_error(history: Arrays) -> np.ndarray | None:
    """Records before format 4 have none."""
    return incumbent(history, "objective_error") if "objective_error" in history else None


def learning_curve(figure: Figure, panel: str, history: Arrays, name: str, axis: str) -> None:
    finite = np.isfinite(history[name])
    rows = finite.any(axis=1)
    generation = history["generation"][rows]
    scores = np.where(finite, history[name], np.nan)[rows]
    low, median, high = np.nanquantile(scores, [0.1, 0.5, 0.9], axis=1)
    figure[panel].fill_between(
        generation, low, high, color=ORANGE, alpha=0.25, linewidth=0, label="10% to 90%"
    )
    figure.record(panel, "10%", generation, low, np.nan)
    figure.record(panel, "90%", generation, high, np.nan)
    figure.line(panel, generation, median, "median", color=ORANGE, linewidth=1)
    parents = incumbent(history, name)[rows]
    errors = incumbent_error(history) if name == "objective" else None
    errors = None if errors is None else errors[rows]
    style: Any = {"marker": "o"} if len(generation) < 30 else {}
    has_parents = "predicted" not in history  # a surrogate has only its measurements
    legend = "best parent" if has_parents else "luckiest"
    figure.line(panel, generation, parents, legend, errors, color=BLUE, **style)
    figure.name_axes(panel, "generation", axis, **_scale_for(parents))
    # Poor mutants would hide the gain.
    margins = 0 if errors is None else np.nan_to_num(errors)
    shown = np.append(parents - margins, parents + margins if has_parents else median)
    shown = shown[np.isfinite(shown)]
    if figure[panel].get_yscale() == "linear" and shown.size and (size := np.ptp(shown)):
        figure[panel].set_ylim(shown.min() - 0.3 * size, shown.max() + 0.3 * size)
    figure.legend(panel, 3)


def prediction(figure: Figure, panel: str, history: Arrays, axis: str) -> None:
    """A surrogate's, for its best guess."""
    values, errors = history["predicted"], history["predicted_error"]
    figure.line(panel, history["generation"], values, "best guess", errors, color=BLUE, marker=".")
    figure.name_axes(panel, "generation", f"predicted {axis}")


def refinement(figure: Figure, panel: str, scores: np.ndarray, axis: str) -> None:
    """The last four are challengers, which are made from the best start."""
    rounds = np.arange(1, len(scores) + 1)
    starts = scores.shape[1] - 4
    for k, objective in enumerate(scores[..., 0].T):
        kind, colour = ("start", BLUE) if k < starts else ("challenger", ORANGE)
        name, named = f"{kind}s" if k in (0, starts) else f"{kind} {k + 1}", k in (0, starts)
        figure.line(panel, rounds, objective, name, legend=named, color=colour, marker=".")
    figure.name_axes(panel, "round of the refinement", axis, **_scale_for(scores[:, 0, 0]))
    figure.legend(panel)


def stages(figure: Figure, panel: str, run: Run) -> None:
    result = run.result or {}
    names = [stage["stage"] for stage in result["stages"]]
    values = [stage["objective"] for stage in result["stages"]]
    errors = [stage.get("stderr") for stage in result["stages"]]
    figure.line(panel, names, values, "in selection", errors, marker="o", color=BLUE)
    mean, stderr = result["objective"].values()
    figure.line(panel, ["result"], [mean], "fresh", [stderr], marker="s", color=ORANGE)
    figure.name_axes(panel, "stage", goal(run), **_scale_for(np.array([*values, mean], float)))
    figure[panel].tick_params(axis="x", labelsize=8)
    figure.legend(panel)

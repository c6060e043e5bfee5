"""What a policy does: its controls against the time and the reading, and on some trajectories."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.stats import binned_statistic

import ga_mpi
from analysis._figure import COLOURS, Figure
from analysis._page import Section
from analysis._series import Arrays, sampled
from ga_mpi import Config, Policy
from ga_mpi._for_analysis import particles_in

_PARTICLES, _MOST_FRAMES = 8000, 100
_BINS, _FEWEST_IN_A_BIN = 30, 3
_SHOWN = 3  # trajectories, and at most as many controls and readings


def played(config: Config, policy: Policy, trajectories: int | None) -> Arrays:
    """The frames' times, and the readings and controls (frames, trajectories, …) between them."""
    count = trajectories or max(_PARTICLES // particles_in(config), 64)
    frames = min(len(policy.values), _MOST_FRAMES) + 1
    seen: dict[str, list[np.ndarray]] = {"readings": [], "controls": []}
    for block in ga_mpi.replay(sampled(config, count), policy, frames=frames):
        for name, blocks in seen.items():
            blocks.append(block[f"feedback.{name}"][1:])
    return {"t": block["t"]} | {name: np.concatenate(each, axis=1) for name, each in seen.items()}


def control_map(
    figure: Figure, panel: str, policy: Policy, seen: Arrays, control: int, reading: int
) -> None:
    """A policy with a memory has no one answer to a reading, so this is the mean."""
    readings, controls = seen["readings"][..., reading], seen["controls"][..., control]
    low, high = np.nanquantile(readings, [0.002, 0.998])
    edges = np.linspace(low, high if high > low else low + 1, _BINS + 1)
    means = []
    for values, answers in zip(np.nan_to_num(readings), controls, strict=True):
        mean = binned_statistic(values, answers, bins=edges).statistic
        means.append(np.where(np.histogram(values, edges)[0] < _FEWEST_IN_A_BIN, np.nan, mean))
    table = np.transpose(means)
    name = policy.controls[control]
    image = figure[panel].pcolormesh(seen["t"], edges, table, cmap="viridis", rasterized=True)
    figure.canvas.colorbar(image, ax=figure[panel], label=name)
    figure.record(panel, f"mean {name}", seen["t"][:-1], edges[:-1, None], table)
    figure.name_axes(panel, "time t", f"reading of {policy.measurements[reading]}")


def some_trajectories(figure: Figure, panel: str, times: np.ndarray, values: np.ndarray) -> None:
    for k, colour in enumerate(COLOURS[:_SHOWN]):
        steps = np.append(values[:, k], values[-1, k])
        figure.line(
            panel, times, steps, f"trajectory {k + 1}", color=colour, drawstyle="steps-post"
        )


def feedback_sections(config: Config, policy: Policy, count: int | None) -> Iterator[Section]:
    seen = played(config, policy, count and max(count, _SHOWN))
    controls = np.flatnonzero(policy.bounds[1] > policy.bounds[0])[:_SHOWN]
    readings = range(min(len(policy.measurements), _SHOWN))
    pairs = {f"{c} by {r}": (c, r) for c, r in product(controls, readings)}
    if not pairs:
        return
    figure = Figure.grid([*pairs])
    for panel, pair in pairs.items():
        control_map(figure, panel, policy, seen, *pair)
    yield "feedback", "What the policy does: its mean control for each time and reading.", figure

    curves = {f"reading of {policy.measurements[r]}": seen["readings"][..., r] for r in readings}
    curves |= {policy.controls[c]: seen["controls"][..., c] for c in controls}
    figure = Figure.grid([*curves])
    for name, values in curves.items():
        some_trajectories(figure, name, seen["t"], values)
        figure.name_axes(name, "time t", name)
    figure.shared_legend()
    yield "trajectories", "A few trajectories' readings, and the controls that answered.", figure

"""How a search's families fared, and how different its members were."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from analysis import _panels as panels
from analysis._figure import BLUE, COLOURS, Figure
from analysis._page import Section
from analysis._series import Arrays
from ga_mpi import Run
from ga_mpi._for_analysis import objective_of


def _lineage(figure: Figure, run: Run, history: Arrays) -> None:
    """Each family's best member, until the family dies out."""
    members, sign = history["members"], objective_of(run).sign
    scores = np.take_along_axis(history["objective"], members, axis=1)
    families = np.where(members >= 0, np.take_along_axis(history["family"], members, axis=1), -1)
    for family in np.unique(families[families >= 0]):
        best = sign * np.where(families == family, sign * scores, np.inf).min(axis=1)
        alive = np.isfinite(best)
        is_winner = family == families[-1, 0]
        style: Any = {"color": COLOURS[1 + family % (len(COLOURS) - 2)], "linewidth": 1}
        if is_winner:
            style = {"color": BLUE, "linewidth": 2, "zorder": 3}
        curve = history["generation"][alive], best[alive]
        figure.line("lineage", *curve, f"family {family}", marker="o", markevery=[-1], **style)
    figure.name_axes("lineage", "generation", panels.goal(run))


def diversity(run: Run, history: Arrays) -> np.ndarray:
    """In each generation: the root mean square difference between two members' controls."""
    setting = run.config.setting
    moves = setting.upper > setting.lower
    scaled = history["member_protocols"][..., moves] / (setting.upper - setting.lower)[moves]
    found = []
    for protocols, members in zip(scaled, history["members"], strict=True):
        rows = protocols[members >= 0].reshape(-1, protocols[0].size)
        found.append(pdist(rows).mean() / np.sqrt(rows.shape[1]) if len(rows) > 1 else 0)
    return np.array(found)


def population_sections(run: Run, history: Arrays) -> Iterator[Section]:
    """None for a search of one member, or for records of format 3 and before."""
    if "members" not in history or not (spread := diversity(run, history)).any():
        return
    has_families = bool(history["family"].max() > 0)
    figure = Figure.grid(["lineage", "diversity"] if has_families else ["diversity"])
    if has_families:
        _lineage(figure, run, history)
    figure.line("diversity", history["generation"], spread, "diversity", color=BLUE, marker=".")
    figure.name_axes("diversity", "generation", "diversity", ylim=(0, None))
    caption = (
        "Each family's best member until it died out, with the winner in blue. " * has_families
    )
    caption += "The diversity is the typical difference of two members, in units of the bounds."
    yield "population", caption, figure

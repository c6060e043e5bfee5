"""A figure in the house style that remembers what it draws, and saves that as CSV."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

from ga_mpi._for_analysis import as_text, write_atomically

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.w_pad": 0.08,
    "font.size": 10,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # users' names stay text
}
_LABELS = {
    "alpha": "stiffness α",
    "kappa": "stiffness κ",
    "lambda": "activity λ",
    "work": "work W",
    "heat": "heat Q",
    "work_per_particle": "work per particle W/N",
    "r2": "R²",
    "total_variation": "total variation",
}


def label(name: str) -> str:
    return _LABELS.get(name, name)


def _power_of_ten(value: float, _position: int) -> str:
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    return "10" + str(round(np.log10(value))).translate(raised)


def shades(count: int) -> np.ndarray:
    """Colours for curves in an order, such as that of time."""
    return np.array(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, count)))


class Figure:
    def __init__(self, layout: Any, width: float = 3.5, height: float = 2.8, **grid: Any) -> None:
        """`layout` and `grid` are as for subplot_mosaic. The sizes are a cell's."""
        matplotlib.rcParams.update(_STYLE)
        size = width * len(layout[0]), height * len(layout)
        self.canvas = matplotlib.figure.Figure(size, layout="constrained")
        self.axes: dict[str, Axes] = self.canvas.subplot_mosaic(
            [list(row) for row in layout], **grid
        )
        self._rows: list[tuple[Any, ...]] = []

    @classmethod
    def grid(cls, names: Sequence[str]) -> "Figure":
        columns = min(len(names), 3)
        cells = [*names, *"." * (-len(names) % columns)]
        rows = [cells[i : i + columns] for i in range(0, len(cells), columns)]
        return cls(rows, 4 if columns < 3 else 3.3, 3)

    def __getitem__(self, panel: str) -> Axes:
        return self.axes[panel]

    def record(self, panel: str, series: str, *columns: Any) -> None:
        rows = zip(*(each.ravel() for each in np.broadcast_arrays(*columns)), strict=True)
        self._rows += [(as_text(panel), as_text(series), *map(_cell, row)) for row in rows]

    def line(
        self,
        panel: str,
        x: Any,
        y: Any,
        name: str,
        error: Any = None,
        *,
        legend: bool = True,
        **style: Any,
    ) -> None:
        """An error is a band around a line, or a bar on each marker."""
        axes = self[panel]
        x = np.asarray(x)
        y = np.asarray(y, float)
        (drawn,) = axes.plot(x, y, label=name.lstrip("_") if legend else None, **style)
        if error is not None and "marker" in style:
            axes.errorbar(x, y, np.asarray(error, float), fmt="none", color=drawn.get_color())
        elif error is not None:
            axes.fill_between(
                x, y - error, y + error, color=drawn.get_color(), alpha=0.3, linewidth=0
            )
        self.record(panel, name, x, y, np.nan if error is None else np.asarray(error, float))

    def name_axes(self, panel: str, x: str, y: str, **settings: Any) -> None:
        self[panel].set(xlabel=label(x), ylabel=label(y), **settings)
        for axis in (self[panel].xaxis, self[panel].yaxis):
            if axis.get_scale() == "log":  # the usual labels are TeX, which is switched off
                axis.set(major_formatter=_power_of_ten, minor_formatter="")

    def legend(self, panel: str, columns: int = 2, **options: Any) -> None:
        """Above the panel, where it can cover no data."""
        self[panel].legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            borderaxespad=0.1,
            columnspacing=1,
            handlelength=1.6,
            **options,
        )

    def shared_legend(self) -> None:
        entries: dict[str, Any] = {}
        for axes in self.axes.values():
            lines, names = axes.get_legend_handles_labels()
            entries.update(zip(names, lines, strict=True))
        if not entries:
            return
        entry_width = 0.6 + 0.07 * max(map(len, entries))
        columns = max(int(self.canvas.get_figwidth() / entry_width), 1)
        self.canvas.set_figheight(self.canvas.get_figheight() + 0.2 * len(entries) / columns)
        self.canvas.legend(
            entries.values(), list(entries), loc="outside upper center", ncols=columns
        )

    def letter_panels(self) -> None:
        """Panels named by one letter get it as a tag."""
        for name, axes in self.axes.items():
            if len(name) == 1:
                axes.annotate(
                    f"({name})", (0, 1), (-40, 8), "axes fraction", "offset points", weight="bold"
                )

    def save(self, stem: Path) -> bytes:
        """Returns the PNG."""
        table = io.StringIO()
        csv.writer(table).writerows([("panel", "series", "x", "y", "error_or_value"), *self._rows])
        write_atomically(stem.with_suffix(".csv"), table.getvalue())
        for kind in ("pdf", "png"):
            self.canvas.savefig(image := io.BytesIO(), format=kind, dpi=130)
            write_atomically(stem.with_suffix(f".{kind}"), image.getvalue())
        return image.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    return "" if np.isnan(value) else f"{value:.8g}"

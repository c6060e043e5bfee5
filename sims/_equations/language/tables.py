"""A measured function, as a cubic spline that follows its rows to within their own noise.

The spline is FITPACK's, with as few knots as that takes (Dierckx, Curve and Surface Fitting with
Splines, 1993).
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from sims._expressions import Spline, Tree, evaluate, names_in, number, registered
from sims._model import State

FEWEST_ROWS, MOST_ROWS = 8, 100_000
_FEWEST_FOR_NOISE, _NEARBY = 24, 41  # rows: to tell noise from shape, and to estimate it at a place
_ORDERS = 4, 8  # of the differences that estimate it. Shape fades with the order, and noise stays
_NEGLIGIBLE = 1e-5  # a miss, as a share of the height above the lowest rows
_RINGING = 0.25  # an overshoot, as a share of the range of four rows
_OUTSIDE = 1e-3  # the share of surveyed states that may lie beyond a table
_ROUNDED = 0.02  # of the last gap: by so much a period may differ from what the rows suggest


class Table(NamedTuple):
    name: str
    low: float
    high: float
    period: float | None
    key: int  # of its spline

    def tree(self, argument: Tree) -> Tree:
        if self.period:
            turns = "cell", ("/", ("-", argument, number(self.low)), number(self.period))
            argument = "-", argument, ("*", number(self.period), turns)
        return "spline", number(self.key), number(0), argument

    def require_within(self, argument: Tree, states: State, weights: Any = 1) -> None:
        if self.period or not names_in(argument) <= states.keys():
            return
        values, weights = np.broadcast_arrays(evaluate(argument, states), weights)
        slack = 1e-6 * (self.high - self.low)
        is_outside = (values < self.low - slack) | (values > self.high + slack)
        if np.sum(weights * is_outside) > _OUTSIDE * np.sum(weights):
            reached = values[weights > _OUTSIDE * weights.mean()]
            ranges = f"{reached.min():.3g} to {reached.max():.3g}, beyond the table's"
            problem = f"the particle reaches {ranges} {self.low:g} to {self.high:g}"
            fix = "extend the table, or narrow the bounds"
            raise ValueError(f"model.tables.{self.name}: {problem}; {fix}")


def columns_of(name: str, rows: list[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    """In rising order. Raises ValueError for rows that make no function."""
    if not FEWEST_ROWS <= len(rows) <= MOST_ROWS:
        fix = f"give {FEWEST_ROWS} to {MOST_ROWS}"
        raise ValueError(f"model.tables.{name}: has {len(rows)} rows; {fix}")
    x, y = np.array(rows if rows[0] < rows[-1] else rows[::-1]).T
    if (unordered := np.diff(x) <= 0).any():
        k = int(unordered.argmax())
        fix = "give one row for each value of the first column, in order, or name other columns"
        raise ValueError(f"model.tables.{name}: {x[k + 1]:g} follows {x[k]:g}; {fix}")
    return x, y


def _noise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each row's standard deviation, from the divided differences near it (Gasser, Sroka and
    Jennen-Steinmetz, Biometrika 73, 625, 1986). Their median overlooks a narrow feature."""
    from scipy.ndimage import median_filter  # slow to import

    if len(x) < _FEWEST_FOR_NOISE:
        return np.zeros(len(x))
    estimates = []
    for order in _ORDERS:
        xs, ys = (np.lib.stride_tricks.sliding_window_view(each, order + 1) for each in (x, y))
        gaps = (xs[:, :, None] - xs[:, None]) / np.ptp(xs, axis=1)[:, None, None]
        weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
        sizes = np.abs((weights * ys).sum(axis=1)) / np.linalg.norm(weights, axis=1)
        nearby = median_filter(sizes, min(_NEARBY, len(sizes)), mode="mirror") / 0.6745
        estimates.append(np.pad(nearby, order // 2, mode="edge"))
    low, high = estimates
    # Where the higher order is far smaller, both are shape. Else they are two samples of the noise.
    return np.asarray(np.where(high < low / 2, high, np.maximum(low, high)))


def _curve(x: np.ndarray, y: np.ndarray, is_periodic: bool) -> Any:
    """A PPoly. Beside a wall of one row a spline rings, and then it keeps the rows' shape instead
    (Fritsch and Butland, 1984)."""
    from scipy.interpolate import PchipInterpolator, PPoly, splrep  # slow to import

    heights = y - y.min()
    floor = _NEGLIGIBLE * (heights + (np.quantile(heights, 0.1) or heights.mean() or 1))
    errors = np.maximum(_noise(x, y), floor)
    with warnings.catch_warnings(action="ignore"):  # it need not meet the sum of squares exactly
        smooth = PPoly.from_spline(splrep(x, y, 1 / errors, s=len(x), per=is_periodic))
    smooth = PPoly(smooth.c[:, 3:-3], smooth.x[3:-3])
    monotone, middles = PchipInterpolator(x, smooth(x)), (x[1:] + x[:-1]) / 2
    around = np.lib.stride_tricks.sliding_window_view(np.pad(y, 1, mode="edge"), 4)
    allowed = _RINGING * np.ptp(around, axis=1) + 4 * errors[1:]
    return monotone if (np.abs(smooth(middles) - monotone(middles)) > allowed).any() else smooth


def _with_walls(name: str, curve: Any, height: float) -> Spline:
    """Beyond its ends it only rises, so that a survey can notice what goes there."""
    ends, width = curve.x[[0, -1]], np.ptp(curve.x)
    (first, last), slopes = curve(ends), curve(ends, 1)
    falling, rising, bend = min(slopes[0], 0), max(slopes[1], 0), 4 * height / width**2
    gap = curve.x[1] - curve.x[0]  # the first piece begins so far before the table
    before = [first - falling * gap + bend * gap**2, falling - 2 * bend * gap, bend, 0]
    coefficients = np.column_stack([before, curve.c[::-1], [last, rising, bend, 0]])
    return Spline(name, np.append(ends[0] - gap, curve.x), coefficients)


def table_of(name: str, x: np.ndarray, y: np.ndarray, turn: float | None) -> Table:
    """`turn` is by how much its argument grows around a ring. If the rows span that, or a whole
    share of it, to within one of their gaps, the table is periodic."""
    span, gap = x[-1] - x[0], np.diff(x).max()
    period = turn / max(round(turn / span), 1) if turn else None
    if period and -_ROUNDED * gap < period - span < (1 + _ROUNDED) * gap:
        kept = x < x[0] + period - _ROUNDED * (x[-1] - x[-2])
        x, y = np.append(x[kept], x[0] + period), np.append(y[kept], y[0])
    else:
        period = None
    spline = _with_walls(name, _curve(x, y, bool(period)), float(np.ptp(y)))
    return Table(name, float(x[0]), float(x[-1]), period, registered(spline))

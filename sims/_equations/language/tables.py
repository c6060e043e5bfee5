"""A measured function, as a smooth expression that every method can differentiate.

With u from 0 to 1 across the table, it is a cubic plus Σ aₙ sin(nπu), by least squares (Lanczos,
Discourse on Fourier Series, 1966). Generalised cross-validation chooses the number of terms.
"""

from typing import NamedTuple

import numpy as np

from sims._expressions import Tree, evaluate, names_in, number
from sims._model import State

FEWEST_ROWS, MOST_ROWS = 8, 1000
_MOST_SINES = 40
_CLOSE_ENOUGH, _POOR = 2e-5, 5e-3  # misses, as shares of the range of the values
_OUTSIDE = 1e-3  # the share of surveyed states that may lie beyond a table


class Fit(NamedTuple):
    name: str
    low: float
    high: float
    height: float  # the range of the values
    coefficients: tuple[float, ...]
    miss: float  # the largest

    def place(self, argument: Tree) -> Tree:
        return "/", ("-", argument, number(self.low)), number(self.high - self.low)

    def tree(self, argument: Tree) -> Tree:
        """Beyond its ends it rises gently, so that a survey can notice what goes there."""
        u = "min", ("max", self.place(argument), number(0)), number(1)
        basis: list[Tree] = [number(1), u, ("^", u, number(2)), ("^", u, number(3))]
        basis += [
            ("sin", ("*", number(n * np.pi), u)) for n in range(1, len(self.coefficients) - 3)
        ]
        terms = [("*", number(a), each) for a, each in zip(self.coefficients, basis, strict=True)]
        beyond = "^", ("-", self.place(argument), u), number(2)
        return "+", *terms, ("*", number(4 * self.height), beyond)

    @property
    def doubt(self) -> str | None:
        if self.miss <= _POOR * self.height:
            return None
        found = f"model.tables.{self.name}: the smooth curve misses a row by {self.miss:.2g}"
        return f"{found}; unless that is noise, cut the table to the range that matters"

    def require_within(self, argument: Tree, visited: State) -> None:
        if not names_in(argument) <= visited.keys():
            return
        values = np.ravel(evaluate(argument, visited))
        if np.mean((values < self.low) | (values > self.high)) > _OUTSIDE:
            ranges = f"{values.min():.3g} to {values.max():.3g}, beyond the table's"
            problem = f"the particle reaches {ranges} {self.low:g} to {self.high:g}"
            fix = "extend the table, or narrow the bounds"
            raise ValueError(f"model.tables.{self.name}: {problem}; {fix}")


def fitted(name: str, rows: list[tuple[float, float]]) -> Fit:
    """Raises ValueError for rows that make no function."""
    if not FEWEST_ROWS <= len(rows) <= MOST_ROWS:
        fix = f"give {FEWEST_ROWS} to {MOST_ROWS}"
        raise ValueError(f"model.tables.{name}: has {len(rows)} rows; {fix}")
    x, y = np.array(rows).T
    if (np.diff(x) <= 0).any():
        k = int(np.argmax(np.diff(x) <= 0))
        fix = "sort the rows by their first column, and keep one for each value"
        raise ValueError(f"model.tables.{name}: {x[k + 1]:g} follows {x[k]:g}; {fix}")
    u = (x - x[0]) / (x[-1] - x[0])
    height = float(np.ptp(y))
    # A shorter wave could swing freely in the widest gap.
    most = min(_MOST_SINES, int(0.7 / np.diff(u).max()), len(u) - 6)
    sines = np.sin(np.pi * np.outer(u, np.arange(1, most + 1)))
    basis = np.hstack([np.vander(u, 4, increasing=True), sines])
    fits = []
    for terms in range(4, most + 5):
        coefficients = np.linalg.lstsq(basis[:, :terms], y)[0]
        misses = basis[:, :terms] @ coefficients - y
        score = max(misses.std(), _CLOSE_ENOUGH * height) / (1 - terms / len(u))
        # Rounded, so that ranks with different libraries make the same kernel.
        rounded = tuple(float(f"{each:.10g}") for each in coefficients)
        fits.append((score, Fit(name, x[0], x[-1], height, rounded, np.abs(misses).max())))
    return min(fits, key=lambda each: each[0])[1]

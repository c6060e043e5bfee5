"""Piecewise cubics, as an operation on trees: ("spline", its number, a derivative's order, x).

A spline's number is a digest of its content, so a tree says all that shapes a kernel.
"""

import hashlib
from typing import Any, NamedTuple

import numpy as np


class Spline(NamedTuple):
    """From knots[k] to the next, it is a cubic in x − knots[k]. The outer ones go on for ever."""

    name: str
    knots: np.ndarray
    coefficients: np.ndarray  # (4, knots), from the constant up

    def derivative(self, order: int) -> np.ndarray:
        """Its coefficients."""
        return np.polynomial.polynomial.polyder(self.coefficients, order)


SPLINES: dict[int, Spline] = {}


def registered(spline: Spline) -> int:
    """Its number, which is small enough not to pass for a quantity in odd units."""
    content = spline.name.encode() + spline.knots.tobytes() + spline.coefficients.tobytes()
    key = int(hashlib.sha256(content).hexdigest()[:9], 16)
    SPLINES[key] = spline
    return key


def on_spline(key: float, order: float, x: Any) -> Any:
    spline = SPLINES[int(key)]
    piece = np.maximum(np.searchsorted(spline.knots, x, side="right") - 1, 0)
    coefficients = spline.derivative(int(order))[:, piece]
    return np.polynomial.polynomial.polyval(x - spline.knots[piece], coefficients, tensor=False)

"""What the models with a harmonic trap share: its work, and its two moment equations."""

import math

import numpy as np

from sims._kernels.compile import inline, kernel
from sims._model import Model, Setting, State


def require_confinement(setting: Setting, name: str) -> None:
    """The stiffness is the first control."""
    if setting.lower[0] < 0 or setting.initial[0] <= 0 or setting.final[0] <= 0:
        raise ValueError(
            f"protocol.controls.{name}: only a trap that confines has a steady state; "
            "make initial and final positive, and the lower bound at least 0"
        )


def add_work(state: State, stiffness: np.ndarray, r2: np.ndarray) -> None:
    """Book ½ Δκ r² for the jump at the start of each slice (the first axis)."""
    stiffness = np.broadcast_to(stiffness, r2.shape)
    jumps = np.diff(stiffness, axis=0, prepend=state["stiffness"][None])
    state["work"] = state["work"] + ordered_sum(0.5 * jumps * r2)
    state["stiffness"] = stiffness[-1]


def close_moments(model: Model, state: State, durations: np.ndarray, controls: np.ndarray) -> None:
    """A cycle maps x and y affinely, and y does not feel x. Set them to its fixed point."""
    unit = state["x"]
    unused = np.random.default_rng(0)
    ends = [state | {"x": x * unit, "y": y * unit} for x, y in ((0, 0), (1, 0), (0, 1))]
    for end in ends:
        model.advance(end, durations, controls, unused)
    rest, of_x, of_y = ends
    state["y"] = rest["y"] / (1 - (of_y["y"] - rest["y"]) / unit)
    driven = rest["x"] + (of_y["x"] - rest["x"]) / unit * state["y"]
    state["x"] = driven / (1 - (of_x["x"] - rest["x"]) / unit)


def ordered_sum(terms: np.ndarray) -> np.ndarray:
    """Over the first axis. np.sum picks its order by shape, so its bits depend on the batch."""
    return np.cumsum(terms, axis=0)[-1]


@inline
def _integral_of_decay(rate: float, h: float) -> float:
    return h if rate == 0 else -math.expm1(-rate * h) / rate


@kernel
def _relax(x: np.ndarray, y: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    integral = np.empty((len(x) - 1, len(y)))
    for s in range(len(integral)):
        for p in range(len(y)):
            h, x_rate, coupling, x_source, y_rate, y_source = coefficients[:, s, p]
            y_steady = y_source / y_rate
            excess = y[p] - y_steady
            # Written so that it also holds at the resonance x_rate = y_rate.
            slower = min(x_rate, y_rate)
            gap = abs(x_rate - y_rate)
            overlap = math.exp(-slower * h) * _integral_of_decay(gap, h)
            x_memory = _integral_of_decay(x_rate, h)
            y_memory = _integral_of_decay(y_rate, h)
            drift = coupling * y_steady + x_source - x_rate * x[s, p]
            x[s + 1, p] = x[s, p] + drift * x_memory + coupling * excess * overlap
            y[p] -= y_rate * excess * y_memory
            integral[s, p] = y_steady * h + excess * y_memory
    return integral


def relax_moments(
    state: State, durations: np.ndarray, *coefficients: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve  x′ = −a x + b y + c,  y′ = −d y + e  exactly on each slice, given a, b, c, d, e.

    Updates the state's x and y. Returns x at the slices' edges and ∫ y dt over each slice.
    """
    table = np.array(np.broadcast_arrays(durations[:, None, None], *coefficients))[..., 0]
    x = np.empty((len(durations) + 1, len(state["x"])))
    y = state["y"][:, 0].copy()
    x[0] = state["x"][:, 0]
    integral = _relax(x, y, np.ascontiguousarray(table))
    state["x"], state["y"] = x[-1, :, None], y[:, None]
    return x[..., None], integral[..., None]


def moment_generators(
    stiffness: np.ndarray, totals: int, *coefficients: np.ndarray | float
) -> np.ndarray:
    """The same equations as matrices on (x, y, 1), followed by the running totals.

    The first total is −∫ ½ κ dx, which is the work but for the energy that the trap stores.
    """
    a, b, c, d, e = coefficients
    matrices = np.zeros((*stiffness.shape, 3 + totals, 3 + totals))
    matrices[..., 0, 0], matrices[..., 0, 1], matrices[..., 0, 2] = -a, b, c
    matrices[..., 1, 1], matrices[..., 1, 2] = -d, e
    matrices[..., 3, :] = -stiffness[..., None] / 2 * matrices[..., 0, :]
    return matrices


def trap_work(
    before: np.ndarray, after: np.ndarray, ends: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """The work, from the first and the last z of those matrices, and the controls at both ends."""
    stored = (ends[1][:, 0] * after[:, 0] - ends[0][:, 0] * before[:, 0]) / 2
    return np.asarray(after[:, 3] + stored)

"""What the models with a harmonic trap share: its work, and its two moment equations."""

import numpy as np

from sims._model import Setting, State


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


def ordered_sum(terms: np.ndarray) -> np.ndarray:
    """Over the first axis. np.sum picks its order by shape, so its bits depend on the batch."""
    return np.cumsum(terms, axis=0)[-1]


def moment_generators(
    stiffness: np.ndarray, totals: int, *coefficients: np.ndarray | float
) -> np.ndarray:
    """x′ = −a x + b y + c,  y′ = −d y + e, as matrices on (x, y, 1) and then the running totals.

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

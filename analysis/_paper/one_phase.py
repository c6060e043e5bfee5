"""The form that the paper found for duration 10: one active phase, then a passive one."""

from dataclasses import replace
from typing import Any

import numpy as np

from ga_mpi import Protocol, load_config
from sims import Setting, State

_Crowd: Any = type(load_config("mb_N9_long").model)


def _never_rising(controls: np.ndarray) -> np.ndarray:
    limited = controls.copy()
    limited[:, 1] = np.minimum.accumulate(controls[:, 1])
    return limited


class OnePhase(_Crowd):
    """After its first jump, the activity can only fall."""

    def can_differentiate(self, setting: Setting) -> bool:
        """The crowd's gradients would be those of the protocol as it was asked for."""
        return False

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().advance(state, durations, _never_rising(controls), rng)


def as_applied(protocol: Protocol) -> Protocol:
    rows = _never_rising(np.vstack([protocol.values, protocol.final]))
    return replace(protocol, values=rows[:-1], final=rows[-1])

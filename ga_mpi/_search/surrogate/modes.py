"""A surrogate changes a protocol by a sum of smooth modes.

They are Legendre's polynomials, which are free at both ends, or Fourier's for a cycle. A sought
duration is one more.
"""

import numpy as np

from ga_mpi._config import SearchPlan
from ga_mpi._protocol import Batch, Space
from ga_mpi._search.tables import protocols_of

FEWEST, MOST = 3, 9  # orders that a step moves
_SEEN = 12  # orders by which protocols are told apart
_UNIT = 0.5  # a typical step, in ranges of a control and in units of search.mutation
_UNIT_OF_DURATION = 0.4  # the same for its logarithm
_DECAY = 1.5  # the slope along order m is expected to be like 1 / (1 + m) to this power


def _shapes(space: Space) -> np.ndarray:
    """(slices, orders): orthogonal, and with a mean square of 1."""
    orders = np.arange(min(_SEEN, space.slices))
    times = (np.arange(space.slices) + 0.5) / space.slices
    shapes = np.polynomial.legendre.legvander(2 * times - 1, orders[-1])
    if space.setting.periodic:  # 1, sin, cos, and so on
        phases = 2 * np.pi * np.outer(times, (orders + 1) // 2)
        shapes = np.where(orders % 2, np.sin(phases), np.cos(phases))
    orthogonal, triangle = np.linalg.qr(shapes)
    return np.asarray(orthogonal * np.copysign(space.slices**0.5, triangle.diagonal()))


class Modes:
    """Features and steps begin with any duration, and then go by order and by control."""

    def __init__(self, plan: SearchPlan, base: np.ndarray, orders: int) -> None:
        """A step moves so many `orders`."""
        space = plan.space
        self._space = space
        self._base = base
        self._shapes = _shapes(space)
        self._moving = np.flatnonzero(space.ranges)
        self._units = _UNIT * plan.settings.mutation * space.ranges[self._moving]
        self._first = int(space.timed)  # of the controls' modes
        self._orders = min(orders, space.slices)
        self.count = self._first + self._orders * len(self._moving)  # in a step

        order = np.repeat(np.arange(self._shapes.shape[1]), len(self._moving))
        self.highest = self._first + np.flatnonzero(np.isin(order, [orders - 2, orders - 1]))
        if space.setting.periodic:  # a sine and a cosine are alike, and the first count most
            order = np.maximum(order - 1, 0) // 2
        self.slope_sizes = np.append(np.ones(self._first), (1.0 + order) ** -_DECAY)

    def features(self, batch: Batch) -> np.ndarray:
        """The modes of the protocols as they are played, within their bounds and rates."""
        space = self._space
        changes = (batch.values - self._base)[..., self._moving] / self._units
        amplitudes = (self._shapes.T @ changes / space.slices).reshape(len(batch), -1)
        stretches = np.log(batch.times[:, -1:] / space.first_duration) / _UNIT_OF_DURATION
        return np.hstack([stretches, amplitudes]) if space.timed else amplitudes

    def moved(self, guess: Batch, steps: np.ndarray) -> Batch:
        space = self._space
        stretches, amplitudes = np.split(steps, [self._first], axis=1)
        amplitudes = amplitudes.reshape(len(steps), self._orders, len(self._moving))
        values = np.repeat(guess.values, len(steps), axis=0)
        values[..., self._moving] += self._shapes[:, : self._orders] @ amplitudes * self._units
        durations = guess.times[0, -1] * np.exp(_UNIT_OF_DURATION * stretches.sum(axis=1))
        durations = np.clip(durations, space.shortest, space.setting.duration)
        return protocols_of(space, values[..., None], durations, np.empty(0))

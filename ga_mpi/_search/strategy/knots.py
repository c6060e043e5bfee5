"""Protocols that are linear between a few knots in time, and between a few in space.

A point is (knots, controls, inputs) in units of the bounds, flattened, and then the logarithm of
the duration. It may leave the bounds, since a protocol is clipped only once it is on its slices.
"""

from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from ga_mpi._protocol import Batch, Space
from ga_mpi._search.tables import protocols_of


def _hats(places: np.ndarray, knots: np.ndarray, period: float | None = None) -> np.ndarray:
    """(places, knots): the weights of linear interpolation."""
    columns = [np.interp(places, knots, each, period=period) for each in np.eye(len(knots))]
    return np.column_stack(columns)


def _modes_in_space(space: Space, side: int) -> np.ndarray:
    """(controls, modes): a plain control is a mode, and a pattern has so many along each axis."""
    blocks, names = [], []
    for name, pattern in space.declared.items():
        axes = [
            _hats(np.linspace(0, 1, nodes), np.linspace(0, 1, min(side, nodes)))
            for nodes in (pattern.shape if pattern else ())
        ]
        blocks.append(reduce(np.kron, [np.eye(1), *axes]))
        names += pattern.nodes if pattern else [name]
    row_of = {name: row for row, name in enumerate(names)}
    return np.asarray(block_diag(*blocks)[[row_of[name] for name in space.controls]])


class Knots:
    def __init__(self, space: Space, count: int, side: int, readings: np.ndarray) -> None:
        """So many in time, and along each `side` of a pattern."""
        self._space, self._readings = space, readings
        middles = (np.arange(space.slices) + 0.5) / space.slices
        if space.setting.periodic:
            self._weights = _hats(middles, np.arange(count + 1) / (count + 1), period=1)
        else:  # closer together near the ends, where protocols change fastest
            self._weights = _hats(middles, (1 - np.cos(np.linspace(0, np.pi, count))) / 2)
        self._shape = self._weights.shape[1], len(space.controls), space.inputs
        self._modes = _modes_in_space(space, side)
        # A knot that holds for a short time may be moved further.
        shares = self._weights.mean(axis=0)
        self._sizes = np.sqrt(shares.mean() / np.maximum(shares, 0.5 / space.slices))
        self._log_durations = np.log([space.shortest, space.setting.duration])

    def draw(self, pairs: int, rng: np.random.Generator) -> np.ndarray:
        """Offsets of about 1, as (pairs, knots × modes × inputs + 2). The last but one stretches
        the whole protocol about the middle of the bounds, which small steps do only slowly."""
        knots, _, inputs = self._shape
        normal = rng.standard_normal((pairs, knots, self._modes.shape[1], inputs))
        is_constant = self._space.is_constant @ self._modes > 0
        offsets = np.where(is_constant[:, None], normal[:, :1], self._sizes[:, None, None] * normal)
        of_duration = rng.standard_normal(pairs) * np.ptp(self._log_durations)
        return np.column_stack(
            [offsets.reshape(pairs, -1), rng.standard_normal(pairs), of_duration]
        )

    def moved(self, point: np.ndarray, offset: np.ndarray) -> np.ndarray:
        by_mode = offset[:-2].reshape(self._shape[0], -1, self._shape[2])
        from_middle = point[:-1].reshape(self._shape) - 0.5 * np.eye(self._shape[2])[0]
        return point + np.append(self._modes @ by_mode + offset[-2] * from_middle, offset[-1])

    def within_reach(self, point: np.ndarray, room: float) -> np.ndarray:
        """Far beyond a bound, no mutant would differ from another."""
        table = point[:-1].reshape(self._shape).copy()
        if self._space.inputs == 1:
            table = np.clip(table, -room, 1 + room)
        return np.append(table, np.clip(point[-1], *self._log_durations))

    def flattened(self, point: np.ndarray, by: float) -> np.ndarray:
        """A step down the total variation in time. It lowers peaks and fills dips, and leaves a
        knot alone that lies between its neighbours."""
        table = point[:-1].reshape(self._shape)
        following = np.roll(table, -1, axis=0)
        if not self._space.setting.periodic:
            following[-1] = table[-1]
        by /= np.sqrt(len(self._space.controls))  # many nodes can pay together, though none alone
        pull = np.clip(following - table, -by, by) / 2
        moves = pull - np.roll(pull, 1, axis=0)
        return point + np.append(moves, 0)

    def on_slices(self, point: np.ndarray) -> np.ndarray:
        """(slices, controls, inputs)"""
        return np.tensordot(self._weights, point[:-1].reshape(self._shape), 1)

    def fitted(self, table: np.ndarray, log_duration: float) -> np.ndarray:
        """The point that comes closest to a table on slices, as that is played: within the
        bounds. So a knot that has drifted far beyond them gets another chance."""
        if self._space.inputs == 1:
            table = np.clip(table, 0, 1)
        knots = np.linalg.lstsq(self._weights, table.reshape(len(table), -1))[0]
        # A knot that no slice feels, where there are few slices, stays with its neighbours.
        unfelt = self._weights.sum(axis=0) == 0
        knots[unfelt] = table.reshape(len(table), -1).mean(axis=0)
        return np.append(knots, log_duration)

    def protocols(self, points: np.ndarray) -> Batch:
        return protocols_in(
            self._space, np.array([*map(self.on_slices, points)]), points[:, -1], self._readings
        )

    def mutants(self, point: np.ndarray, offsets: np.ndarray) -> Batch:
        """A mirrored pair for each offset."""
        points = [self.moved(point, sign * offset) for offset in offsets for sign in (1, -1)]
        return self.protocols(np.array(points))


def protocols_in(
    space: Space, tables: np.ndarray, log_durations: np.ndarray, readings: np.ndarray
) -> Batch:
    """From tables on slices, in units of the bounds."""
    tables = tables * space.ranges[:, None]
    tables[..., 0] += space.setting.lower
    durations = np.clip(np.exp(log_durations), space.shortest, space.setting.duration)
    return protocols_of(space, tables, durations, readings)

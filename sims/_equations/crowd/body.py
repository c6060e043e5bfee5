"""Between a crowd's state and its kernels, which take one trajectory in each lane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sims._expressions import Tree
from sims._kernels.lanes import as_lanes


@dataclass(frozen=True)
class Kernel:
    """What a kernel takes and gives, by name."""

    source: str
    fields: Sequence[str]  # of a particle
    coefficients: Sequence[Tree]
    ranges: Sequence[Tree]  # of its sums
    tallies: Sequence[str]  # at the start of each slice
    totals: Sequence[str]  # over each slice
    room: tuple[int, int, int]  # the sizes that `room_for` takes
    lines: tuple[int, int] = 0, 0  # of a step, for a particle and for a pair; they tell its cost


class Groups:
    """So many trajectories, in groups that each fill the lanes. The last is filled with repeats."""

    def __init__(self, count: int, lanes: int) -> None:
        self._count = count
        self.members = np.minimum(np.arange(-(-count // lanes) * lanes), count - 1).reshape(
            -1, lanes
        )

    def bodies(self, fields: np.ndarray, real: Any) -> np.ndarray:
        """(groups, particles, fields, lanes), from (fields, count, particles)."""
        return as_lanes(fields[:, self.members].transpose(1, 3, 0, 2), real)

    def marks(self, keys: np.ndarray) -> np.ndarray:
        """Each particle's key and its number, from as many keys as there are lanes and
        particles."""
        keys = keys.reshape(len(self.members), -1, self.members.shape[1])
        marks = np.empty((*keys.shape[:2], 2, keys.shape[2]), np.uint32)
        marks[:, :, 0], marks[:, :, 1] = keys, np.arange(keys.shape[1])[:, None]
        return as_lanes(marks, np.uint32)

    def tables(self, table: np.ndarray, real: Any) -> Sequence[np.ndarray] | np.ndarray:
        """From (slices, coefficients, count or 1)."""
        if table.shape[-1] > 1:
            return as_lanes(np.moveaxis(table[..., self.members], 2, 0), real)
        return [as_lanes(table.repeat(self.members.shape[1], axis=-1), real)] * len(self.members)

    def zeros(self, rows: int, fields: int) -> np.ndarray:
        """(groups, rows, fields, lanes), in float64."""
        groups, lanes = self.members.shape
        return as_lanes(np.zeros((groups, rows, fields, lanes)), np.float64)

    def joined(self, arrays: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """(fields, rows, count), from each group's (rows, fields, lanes)."""
        groups, lanes = self.members.shape
        stacked = np.reshape(arrays, (groups, *arrays[0].shape[:2], lanes)).transpose(2, 1, 0, 3)
        return stacked.reshape(*stacked.shape[:2], groups * lanes)[..., : self._count]

    def unsorted(self, rows: Sequence[np.ndarray] | np.ndarray, marks: np.ndarray) -> np.ndarray:
        """(fields, count, particles), with the particles in their first order."""
        sorted_rows, numbers = self.joined(rows), self.joined(marks)[1]
        fields = np.empty((len(sorted_rows), self._count, len(numbers)))
        fields[:, np.arange(self._count), numbers] = sorted_rows
        return fields

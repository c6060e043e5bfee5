"""The value of a pattern at one of its nodes, as an operation on trees.

A pattern has two names in a tree. For real trajectories the first holds all its `Nodes`. A survey
of the bounds gives both a plain number: one for the even nodes and one for the odd ones, which is
the steepest pattern that the bounds allow.
"""

from typing import Any, NamedTuple

import numpy as np


class Nodes(NamedTuple):
    values: np.ndarray  # (nodes, …)


def at_node(even: Any, odd: Any, index: Any) -> Any:
    index = np.nan_to_num(index).astype(int)
    if not isinstance(even, Nodes):
        return np.where(index % 2, odd, even)
    shape = np.broadcast_shapes(even.values.shape[1:], index.shape)
    values = np.moveaxis(even.values, 0, -1)
    values = np.broadcast_to(values, (*shape, len(even.values)))
    index = np.broadcast_to(index.clip(0, len(even.values) - 1), shape)
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]

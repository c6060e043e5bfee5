"""Names for the dicts of arrays that pass between the packages. `sims.State` holds trajectories."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

# Added up over trajectories, with a row for each protocol. Ranks send these, and rank 0 joins them.
Sums = dict[str, "np.ndarray"]

# The mean of each observable, with a value for each protocol.
Means = dict[str, "np.ndarray"]

# The datasets of one HDF5 group: a generation's row, or all that a search needs to go on.
Record = dict[str, "np.ndarray"]

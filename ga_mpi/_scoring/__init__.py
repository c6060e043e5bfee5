"""From protocols to scores, on all ranks.

Noise is keyed by seed, purpose, step and block, and sums have a fixed order.
"""

from ga_mpi._scoring.block import Purpose, copies, generator, play, simulate, steady_state
from ga_mpi._scoring.scorer import Scorer, Scores, estimate, in_groups
from ga_mpi._scoring.shares import share
from ga_mpi._scoring.trial import try_model

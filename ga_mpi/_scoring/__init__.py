"""From protocols to scores, on all ranks.

Noise is keyed by seed, purpose, step and block, and sums have a fixed order.
"""

from ga_mpi._scoring.block import PLACE, Block, scored
from ga_mpi._scoring.cycles import Cycling, cycling_of
from ga_mpi._scoring.gradients import Derivatives, ExactGradients
from ga_mpi._scoring.playing import (
    controller_for,
    copies,
    first_controls,
    play,
    settle_in_cycle,
    steady_state,
)
from ga_mpi._scoring.requests import (
    Compare,
    Descend,
    Differentiate,
    Explore,
    Mirror,
    Publish,
    Request,
    Score,
    Try,
)
from ga_mpi._scoring.scorer import Scorer, in_groups, problem_of
from ga_mpi._scoring.scores import ERROR, SAMPLE_SIZE, Scores
from ga_mpi._scoring.seeds import Purpose, generator
from ga_mpi._scoring.shares import Task, share
from ga_mpi._scoring.smoke_test import try_model

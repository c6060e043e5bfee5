"""From scores to better protocols: evolution on a network, and then refinement.

Its state is plain arrays. It knows no physics, no MPI and no files.
"""

from ga_mpi._search.climb import climb_once, ends_of_starts, first_climb, leader
from ga_mpi._search.evolution import Evolution
from ga_mpi._search.landscape import Landscape
from ga_mpi._search.refine import first_refinement, refine_once

"""From scores to better protocols: the memetic search, a surrogate, and the paper's neuroevolution.

It knows no physics, no MPI and no files. It asks for scores, and is told them.
"""

from ga_mpi._search.interface import Asking, Result, Search
from ga_mpi._search.memetic.exact import polished
from ga_mpi._search.memetic.generations import Memetic
from ga_mpi._search.memetic.noisy import MOST_SURVIVORS
from ga_mpi._search.methods import memetic_search, search_of
from ga_mpi._search.neuroevolution.evolution import Evolution
from ga_mpi._search.strategy.rounds import Strategy
from ga_mpi._search.surrogate.rounds import Surrogate

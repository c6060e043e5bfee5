"""From scores to better protocols: the memetic search, a surrogate, and the paper's neuroevolution.

It knows no physics, no MPI and no files. It asks for scores, and is told them.
"""

from ga_mpi._search.interface import Asking, Descend, Score
from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.exact import ExactSearch, polished
from ga_mpi._search.memetic.generations import Memetic
from ga_mpi._search.memetic.noisy import NoisySearch
from ga_mpi._search.memetic.population import Population
from ga_mpi._search.neuroevolution.evolution import Evolution
from ga_mpi._search.surrogate.rounds import Surrogate

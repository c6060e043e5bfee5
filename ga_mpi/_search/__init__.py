"""From scores to better protocols: the memetic search, a surrogate, and the paper's neuroevolution.

It knows no physics, no MPI and no files. It asks for scores, and is told them.
"""

from ga_mpi._search.encoding import Encoding
from ga_mpi._search.evolution import Evolution
from ga_mpi._search.exact import ExactSearch, polished
from ga_mpi._search.memetic import Memetic
from ga_mpi._search.noisy import NoisySearch
from ga_mpi._search.population import Population
from ga_mpi._search.requests import Asking, Descend, Score
from ga_mpi._search.surrogate import Surrogate

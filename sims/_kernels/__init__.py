"""What kernels are made of: lanes, noise, neighbour lists, and compiling.

Formulas on lanes look scalar, and compile to packed instructions.
"""

from sims._kernels.cache import digest, keep, recall
from sims._kernels.compile import allocating, inline, kernel
from sims._kernels.lanes import (
    LANES,
    Lanes,
    aligned,
    any_less,
    load,
    maximum,
    require_whole_lanes,
    spread,
    store,
)
from sims._kernels.noise import NORMALS, cos_sin, diffuse_angle, draw, new_streams
from sims._kernels.trap import (
    add_work,
    moment_generators,
    ordered_sum,
    require_confinement,
    trap_work,
)

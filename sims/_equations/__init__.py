"""A model from equations in the config.

`reader` reads them, `derive` and `source` turn them into motion and kernels, once, and the models
simulate those. SymPy is only imported for equations that the cache has not seen.
"""

from sims._equations.models import equations_model

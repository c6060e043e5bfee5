"""A model from equations in the config.

`language` reads them, `symbolic` derives their motion, and `inspect` finds their start and step.
Each other folder holds one kind of model.
"""

from sims._equations.models import equations_model

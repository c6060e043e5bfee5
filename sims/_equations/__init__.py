"""A model from equations in the config.

`language` reads them, `symbolic` derives their motion, and `inspect` finds their start and step.
Each other folder holds one kind of model.
"""

from sims._equations.crowd.body import Kernel
from sims._equations.crowd.model import Crowd
from sims._equations.models import equations_model, form_of, spec_of

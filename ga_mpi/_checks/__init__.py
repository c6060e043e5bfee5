"""Whether a simulated value can be believed.

A model has assumptions: its step, its grid, its settling and its start. `trials` varies each, and
finds what that changes. `mending` then makes a better choice, or warns. `confirmation` sets a
master equation beside trajectories, and `failures` explains a value that is not finite.
"""

from ga_mpi._checks.confirmation import confirmation
from ga_mpi._checks.failures import STEP_FIX, model_warnings, require_finite, why_not_finite
from ga_mpi._checks.mending import ALL_CHOICES, Checked, checked, with_cycle_settled
from ga_mpi._checks.protocols import extreme_protocols

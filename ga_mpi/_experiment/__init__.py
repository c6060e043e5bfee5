"""An experiment in place of a simulation: protocols go out as files, and results come back."""

from ga_mpi._experiment.rounds import ask, tell

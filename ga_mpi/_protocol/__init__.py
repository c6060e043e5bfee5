"""Protocols and policies, the space of those that a config allows, and their files.

A protocol is piecewise constant, with a jump at each end.
"""

from ga_mpi._protocol.feedback import Controller, Feedback, Network, in_chunks
from ga_mpi._protocol.files import (
    format_policy,
    format_protocol,
    format_waveform,
    read_policy,
    read_protocol,
    within_bounds,
)
from ga_mpi._protocol.protocols import Batch, NetworkPolicy, Policy, Protocol, resample
from ga_mpi._protocol.space import Space, step_times

"""Physics: controls in, observables out. The names in `__all__` are public."""

from sims._aoup import heat_q1, heat_q2
from sims._model import Model, Setting, State

__all__ = ["Model", "Setting", "State", "heat_q1", "heat_q2"]

"""The active Ornstein-Uhlenbeck particle in a harmonic trap.

It is solved exactly or sampled, and the paper's two heats have closed forms.
"""

from sims._aoup.heat import heat_q1, heat_q2

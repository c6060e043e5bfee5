"""Many particles from equations.

`gathering` and `source` write the kernel. `neighbourhood` and `profile` tell what the particles
will feel, from which `placement` makes the start and `time_step` the step. `model` joins them.
"""

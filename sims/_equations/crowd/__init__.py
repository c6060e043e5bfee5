"""Many particles, on the engine in `sims._kernels.crowd`."""

"""One particle, on Langevin trajectories."""

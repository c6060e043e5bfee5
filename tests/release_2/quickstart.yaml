# Extract work from 12 interacting active particles, in about ten seconds on a laptop.
model:
  kind: abp
  particles: 12
  trajectories: 32       # for a mutant, at most
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
evaluation:
  trajectories: 4000     # fresh ones, for the reported value

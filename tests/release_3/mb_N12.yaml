# Work from 12 interacting active particles, from 32 independent starts, for a cluster.
model:
  kind: abp
  particles: 12
  trajectories: 6400     # for a mutant, at most
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
search:
  population: 384        # a start for every twelve
  generations: 24
evaluation:
  trajectories: 51200    # fresh ones, for the reported value
seed: 0

# Work from 1,000 interacting active particles, from 8 independent starts, for 256 ranks.
model:
  kind: abp
  particles: 1000
  trajectories: 640      # for a mutant, at most
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
search:
  population: 96         # a start for every twelve
  generations: 24
evaluation:
  trajectories: 8192     # fresh ones, for the reported value
seed: 0

# Work from 40 interacting active particles, in under a minute on two cores.
model:
  kind: abp
  particles: 40
  trajectories: 48       # few are enough, since the mutants share their noise
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
evaluation:
  trajectories: 8000     # fresh ones, for the reported value

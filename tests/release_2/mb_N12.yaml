# Work from 12 interacting active particles at the paper's size, for 256 ranks.
model:
  kind: abp
  particles: 12
  method: langevin
  trajectories: 1000     # for a mutant
  dt: 1e-4
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
search:
  step_trajectories: 49152   # enough in every step to keep 256 ranks busy
evaluation:
  trajectories: 10000    # fresh ones, for the reported value
seed: 0

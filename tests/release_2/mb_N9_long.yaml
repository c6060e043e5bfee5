# Work from 9 particles in duration 10, time enough for engine cycles; a few minutes on two cores.
model:
  kind: abp
  particles: 9
  trajectories: 256
protocol:
  duration: 10
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
evaluation:
  trajectories: 10000    # fresh ones, for the reported value

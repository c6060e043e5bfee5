# The active particle of the NESTbench25 benchmark; `ga-mpi export` writes its format.
model:
  kind: abp
  particles: 1
  method: exact          # the paper's route: langevin, with trajectories: 1e5
protocol:
  duration: 0.44
  controls:
    kappa:  {initial: 4, final: 4, bounds: [1, 7]}
    lambda: {initial: 0, final: 5, bounds: [0, 11]}
objective:
  minimize: {radial_mse: 1, work: 1e-3}

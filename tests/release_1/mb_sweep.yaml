# Work against the number of particles (the paper's Figure 4), for a cluster.
model:
  kind: abp
  particles: 40
  trajectories: 1000
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
sweep:
  model.particles: [1, 2, 4, 6, 9, 12, 16, 20, 25, 30, 35, 40]
  seed: [0, 1, 2]

# Work from 9 particles in duration 10, time enough for engine cycles; for 256 ranks.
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
search:
  population: 192        # large families, since each number of cycles is an optimum of its own
  generations: 300
evaluation:
  trajectories: 10000

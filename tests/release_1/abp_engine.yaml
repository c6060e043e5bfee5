# Work from one active particle; try protocol.duration=10 for engine cycles.
model:
  kind: abp
  particles: 1
  method: exact
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle

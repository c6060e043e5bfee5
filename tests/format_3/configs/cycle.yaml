model: {kind: abp, particles: 3, trajectories: 16}
protocol:
  periodic: true
  duration: 1
  slices: 6
  controls:
    kappa: {bounds: [1, 7]}
    lambda: {bounds: [0, 11]}
objective: {minimize: work_per_particle}
search: {generations: 3, population: 8}
evaluation: {trajectories: 64}

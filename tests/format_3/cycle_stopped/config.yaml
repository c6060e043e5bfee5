model: {kind: abp, method: langevin, trajectories: 16, dt: 0.00038, particles: 3,
  sigma: 1.0, epsilon: 1.0}
protocol:
  duration: 1.0
  slices: 6
  periodic: true
  controls:
    kappa:
      bounds: [1.0, 7.0]
    lambda:
      bounds: [0.0, 11.0]
objective:
  minimize: work_per_particle
  subject_to: {}
network: {units: 16}
search: {method: memetic, population: 8, generations: 3, families: 2, parents: 1,
  mutation: 0.3, patience: 2, refine: true, start: linear}
evaluation: {trajectories: 64}
seed: 0
checkpoint_seconds: 8.0

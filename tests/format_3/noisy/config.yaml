model: {kind: abp, method: langevin, trajectories: 64, dt: 0.01, particles: 1, sigma: 1.0,
  epsilon: 1.0}
protocol:
  duration: 1.0
  slices: 6
  controls:
    kappa:
      initial: 5.0
      final: 2.0
      bounds: [1.0, 7.0]
    lambda:
      initial: 0.0
      final: free
      bounds: [0.0, 11.0]
objective:
  minimize: work_per_particle
  subject_to: {}
network: {units: 16}
search: {method: memetic, population: 12, generations: 2, families: 2, parents: 1,
  mutation: 0.3, patience: 2, refine: true, start: linear}
evaluation: {trajectories: 640}
seed: 0
checkpoint_seconds: 8.0

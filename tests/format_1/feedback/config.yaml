model: {kind: abp, method: langevin, trajectories: 256, dt: 0.005, particles: 1, sigma: 1.0,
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
network: {units: 2}
search: {method: adaptive, population: 6, generations: 3, families: 1, parents: 1,
  mutation: 0.3, patience: 100, refine: false, start: linear}
feedback: {times: 2, noise: 0.0}
evaluation: {trajectories: 20000}
seed: 0
checkpoint_seconds: 8.0

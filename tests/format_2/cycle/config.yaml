model: {kind: abp, method: exact, trajectories: 1000, dt: 0.001, particles: 1, sigma: 1.0,
  epsilon: 1.0}
protocol:
  duration: [0.3, 8.0]
  slices: 4
  periodic: true
  controls:
    kappa:
      bounds: [1.0, 7.0]
    lambda:
      bounds: [0.0, 11.0]
objective:
  maximize: -work / duration
  subject_to: {}
network: {units: 2}
search: {method: adaptive, population: 8, generations: 2, families: 1, parents: 1,
  mutation: 0.3, patience: 25, refine: false, start: linear}
evaluation: {trajectories: 16}
seed: 0
checkpoint_seconds: 8.0

model: {kind: external}
protocol:
  duration: 1.0
  slices: 4
  controls:
    power:
      initial: 1.0
      final: 5.0
      bounds: [1.0, 5.0]
objective:
  minimize: work
  subject_to: {}
network: {units: 2}
search: {method: surrogate, population: 4, generations: 2, families: 1, parents: 1,
  mutation: 0.4, patience: 0, refine: false, start: linear}
evaluation: {trajectories: 10000}
seed: 0
checkpoint_seconds: 8.0

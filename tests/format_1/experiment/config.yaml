model: {kind: external}
protocol:
  duration: 2.0
  slices: 3
  controls:
    power:
      initial: 100.0
      final: 200.0
      bounds: [50.0, 300.0]
    gap:
      initial: 1.0
      final: 2.0
      bounds: [0.0, 3.0]
objective:
  minimize: loss
  subject_to: {}
network: {units: 2}
search: {method: adaptive, population: 4, generations: 2, families: 1, parents: 1,
  mutation: 0.4, patience: 0, refine: false, start: linear}
evaluation: {trajectories: 10000}
seed: 0
checkpoint_seconds: 8.0

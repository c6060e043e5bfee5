model: {kind: aoup, method: langevin, trajectories: 16, dt: 0.01, diffusion: 1.0,
  mobility: 1.0, persistence_time: 1.0, active_diffusion: 0.0}
protocol:
  duration: 1.0
  slices: 4
  controls:
    alpha:
      initial: 1.0
      final: 5.0
      bounds: [1.0, 5.0]
objective:
  minimize: work
  subject_to: {}
network: {units: 2}
search: {method: racing, population: 8, generations: 2, families: 1, parents: 1, mutation: 0.3,
  patience: 10, refine: true, start: linear}
evaluation: {trajectories: 16}
seed: 0
checkpoint_seconds: 8.0

model: {kind: aoup, method: exact, trajectories: 1000, dt: 0.001, diffusion: 1.0,
  mobility: 1.0, persistence_time: 1.0, active_diffusion: 2.0}
protocol:
  duration: 1.5
  slices: 6
  controls:
    alpha:
      initial: 1.0
      final: 5.0
      bounds: [1.0, 5.0]
objective:
  minimize: heat
  subject_to: {}
network: {units: 16}
search: {method: memetic, population: 8, generations: 3, families: 2, parents: 1,
  mutation: 0.3, patience: 0, refine: true, start: linear}
evaluation: {trajectories: 10000}
seed: 0
checkpoint_seconds: 8.0

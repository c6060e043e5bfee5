model:
  kind: equations
  method: langevin
  trajectories: 1000
  dt: 0.00055
  parameters: {}
  definitions: {}
  potential: 4 * (x^2 - 1)^2 - 16 * tilt * x
  temperature: 1.0
  coordinates:
    x: {friction: 1.0, force: 0.0}
  processes: {}
  observables: {}
  measurements: {}
  particles: 1
protocol:
  duration: 2.0
  slices: 100
  controls:
    tilt:
      initial: -1.0
      final: 1.0
      bounds: [-2.0, 2.0]
objective:
  minimize: work
  subject_to: {}
network: {units: 16}
search: {method: racing, population: 14, generations: 2, families: 2, parents: 1,
  mutation: 0.3, patience: 100, refine: false, start: linear}
evaluation: {trajectories: 10000}
seed: 0
checkpoint_seconds: 8.0

model:
  kind: equations
  method: exact
  trajectories: 1000
  parameters: {}
  definitions: {}
  potential: 4 * (x^2 - 1)^2 - 16 * tilt * x
  temperature: 1.0
  coordinates:
    x: {friction: 1.0, force: 0.0}
  processes: {}
  observables: {}
  measurements: {}
  resolution: 1.0
  particles: 1
protocol:
  duration: 0.5
  slices: 6
  controls:
    tilt:
      initial: -1.0
      final: 1.0
      bounds: [-2.0, 2.0]
objective:
  minimize: work
  subject_to: {}
network: {units: 16}
search: {method: memetic, population: 8, generations: 3, families: 2, parents: 1,
  mutation: 0.3, patience: 0, refine: true, start: linear}
evaluation: {trajectories: 512}
seed: 0
checkpoint_seconds: 8.0

model:
  kind: equations
  method: langevin
  trajectories: 16
  dt: 0.0016
  parameters: {}
  definitions: {}
  potential: k * (x^2 + y^2) / 2
  temperature: 1.0
  coordinates:
    x: {friction: 1.0, force: 0.0}
    y: {friction: 1.0, force: 0.0}
  processes: {}
  observables: {}
  measurements: {}
  settle: 3.0
  particles: 4
  pair: {potential: 50 * (1 - r)^2, cutoff: 1.0}
protocol:
  duration: 0.3
  slices: 6
  controls:
    k:
      initial: 2.0
      final: 3.0
      bounds: [0.5, 4.0]
objective:
  minimize: work_per_particle
  subject_to: {}
network: {units: 16}
search: {method: memetic, population: 8, generations: 3, families: 2, parents: 1,
  mutation: 0.3, patience: 2, refine: true, start: linear}
evaluation: {trajectories: 64}
seed: 0
checkpoint_seconds: 8.0

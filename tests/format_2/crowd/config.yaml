model:
  kind: equations
  method: langevin
  trajectories: 8
  dt: 0.00065
  parameters: {}
  definitions: {}
  potential: k * (x^2 + y^2)^2 / 8
  temperature: 0.7
  coordinates:
    x: {friction: 1.0, force: lambda * cos(theta)}
    y: {friction: 1.0, force: lambda * sin(theta)}
  processes:
    theta: {noise: sqrt(2 * 0.7), start: 'uniform(0, 2*pi)'}
  observables: {}
  measurements: {}
  settle: 4.0
  particles: 3
  pair: {potential: 50 * (1 - r)^2, cutoff: 1.0}
protocol:
  duration: 0.1
  slices: 4
  controls:
    k:
      initial: 1.0
      final: 1.0
      bounds: [0.1, 3.0]
    lambda:
      initial: 0.0
      final: 0.0
      bounds: [0.0, 12.0]
objective:
  minimize: work_per_particle
  subject_to: {}
network: {units: 2}
search: {method: racing, population: 8, generations: 2, families: 1, parents: 1, mutation: 0.3,
  patience: 100, refine: false, start: linear}
evaluation: {trajectories: 16}
seed: 0
checkpoint_seconds: 8.0

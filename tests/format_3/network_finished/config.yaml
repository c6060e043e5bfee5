model:
  kind: equations
  method: langevin
  trajectories: 64
  dt: 0.005
  parameters: {}
  definitions: {}
  potential: 1.5 * (x - c)^2 / 2
  temperature: 1.0
  coordinates:
    x: {friction: 1.0, force: 0.0}
  processes: {}
  observables: {}
  measurements: {position: x}
  particles: 1
protocol:
  duration: 0.5
  slices: 6
  controls:
    c:
      initial: 0.0
      final: 2.0
      bounds: [-3.0, 5.0]
objective:
  minimize: work
  subject_to: {}
network: {units: 2}
search: {method: memetic, population: 8, generations: 3, families: 1, parents: 1,
  mutation: 0.3, patience: 2, refine: true, start: linear}
feedback: {times: 3, noise: 0.0, policy: network}
evaluation: {trajectories: 640}
seed: 0
checkpoint_seconds: 8.0

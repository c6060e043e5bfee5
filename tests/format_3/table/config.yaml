model:
  kind: equations
  method: exact
  trajectories: 1000
  parameters: {}
  definitions: {}
  potential: landscape(x) + 5 * (x - centre)^2
  temperature: 1.0
  coordinates:
    x: {friction: 1.0, force: 0.0}
  processes: {}
  observables: {}
  measurements: {}
  tables:
    landscape:
    - [-2.5, 21.426]
    - [-2.4, 16.822]
    - [-2.3, 13.002]
    - [-2.2, 9.649]
    - [-2.1, 6.792]
    - [-2.0, 4.348]
    - [-1.9, 2.225]
    - [-1.8, 0.496]
    - [-1.7, -0.984]
    - [-1.6, -2.092]
    - [-1.5, -3.08]
    - [-1.4, -3.762]
    - [-1.3, -4.183]
    - [-1.2, -4.377]
    - [-1.1, -4.348]
    - [-1.0, -4.096]
    - [-0.9, -3.666]
    - [-0.8, -3.127]
    - [-0.7, -2.451]
    - [-0.6, -1.766]
    - [-0.5, -1.046]
    - [-0.4, -0.338]
    - [-0.3, 0.238]
    - [-0.2, 0.694]
    - [-0.1, 1.031]
    - [0.0, 1.211]
    - [0.1, 1.233]
    - [0.2, 1.019]
    - [0.3, 0.702]
    - [0.4, 0.291]
    - [0.5, -0.264]
    - [0.6, -0.808]
    - [0.7, -1.332]
    - [0.8, -1.831]
    - [0.9, -2.233]
    - [1.0, -2.475]
    - [1.1, -2.623]
    - [1.2, -2.423]
    - [1.3, -2.117]
    - [1.4, -1.548]
    - [1.5, -0.679]
    - [1.6, 0.416]
    - [1.7, 1.744]
    - [1.8, 3.359]
    - [1.9, 5.305]
    - [2.0, 7.551]
    - [2.1, 10.189]
    - [2.2, 13.195]
    - [2.3, 16.677]
    - [2.4, 20.736]
    - [2.5, 25.381]
  resolution: 1.0
  particles: 1
protocol:
  duration: 1.5
  slices: 8
  controls:
    centre:
      initial: -1.2
      final: 1.2
      bounds: [-2.0, 2.0]
objective:
  minimize: work
  subject_to: {}
network: {units: 16}
search: {method: memetic, population: 48, generations: 2, families: 4, parents: 5,
  mutation: 0.3, patience: 2, refine: true, start: linear}
evaluation: {trajectories: 64}
seed: 0
checkpoint_seconds: 8.0

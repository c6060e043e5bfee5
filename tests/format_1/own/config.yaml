model: {kind: '/tmp/project/moving_trap.py:MovingTrap', method: langevin, trajectories: 32,
  dt: 0.001, stiffness: 1.0, temperature: 1.0}
protocol:
  duration: 1.0
  slices: 4
  controls:
    centre:
      initial: 0.0
      final: 5.0
      bounds: [-3.0, 8.0]
objective:
  minimize: work
  subject_to: {}
network: {units: 2}
search: {method: adaptive, population: 14, generations: 2, families: 2, parents: 1,
  mutation: 0.3, patience: 100, refine: false, start: linear}
evaluation: {trajectories: 64}
seed: 0
checkpoint_seconds: 8.0

model: {kind: aoup, method: langevin, active_diffusion: 0, trajectories: 32, dt: 0.01}
protocol:
  duration: 1
  controls:
    alpha:
      initial: 1
      final: 5
      bounds: [1, 5]
  slices: 4
objective: {minimize: work}
search: {generations: 2, population: 14, start: linear}
network: {units: 2}
evaluation: {trajectories: 64}
sweep:
  seed: [0, 1]
  protocol.duration: [0.5]

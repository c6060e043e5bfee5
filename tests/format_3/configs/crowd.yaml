model:
  kind: equations
  particles: 4
  pair: {potential: 50 * (1 - r)^2, cutoff: 1}
  potential: k * (x^2 + y^2) / 2
  coordinates: {x: {}, y: {}}
  settle: 3
  trajectories: 16
protocol:
  duration: 0.3
  slices: 6
  controls:
    k: {initial: 2, final: 3, bounds: [0.5, 4]}
objective: {minimize: work_per_particle}
search: {generations: 3, population: 8}
evaluation: {trajectories: 64}

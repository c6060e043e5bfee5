model:
  kind: equations
  potential: 4 * (x^2 - 1)^2 - 16 * tilt * x
  coordinates: {x: {}}
protocol:
  duration: 0.5
  slices: 6
  controls:
    tilt: {initial: -1, final: 1, bounds: [-2, 2]}
objective: {minimize: work}
search: {generations: 3, population: 8, patience: 0}
evaluation: {trajectories: 512}

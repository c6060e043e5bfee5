# The bounds are so wide that the search measured a span of its own.
model:
  kind: equations
  potential: 1.5 * (x - c)^2 / 2
  coordinates: {x: {}}
  trajectories: 64
protocol:
  duration: 1
  slices: 6
  controls:
    c: {initial: 0, final: 5, bounds: [-3000, 3000]}
objective: {minimize: work}
search: {generations: 3, population: 8}

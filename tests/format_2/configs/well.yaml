model:
  kind: equations
  potential: 4 * (x^2 - 1)^2 - 16 * tilt * x
  coordinates: {x: {}}
protocol:
  duration: 2
  controls:
    tilt: {initial: -1, final: 1, bounds: [-2, 2]}
objective: {minimize: work}
search: {generations: 2, population: 14, refine: false}

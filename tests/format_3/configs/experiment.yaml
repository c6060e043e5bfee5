model: {kind: external}
protocol:
  duration: 1
  slices: 4
  controls:
    power: {initial: 1, final: 5, bounds: [1, 5]}
objective: {minimize: work}
search: {generations: 2, population: 4}

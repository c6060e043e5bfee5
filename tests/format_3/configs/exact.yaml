model: {kind: aoup}
protocol:
  duration: 1.5
  slices: 6
  controls:
    alpha: {initial: 1, final: 5, bounds: [1, 5]}
objective: {minimize: heat}
search: {generations: 3, population: 8, patience: 0}

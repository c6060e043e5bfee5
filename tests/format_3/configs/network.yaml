model:
  kind: equations
  potential: 1.5 * (x - c)^2 / 2
  coordinates: {x: {}}
  measurements: {position: x}
  trajectories: 64
protocol:
  duration: 0.5
  slices: 6
  controls:
    c: {initial: 0, final: 2, bounds: [-3, 5]}
objective: {minimize: work}
feedback: {times: 3, policy: network}
network: {units: 2}
search: {generations: 3, population: 8}

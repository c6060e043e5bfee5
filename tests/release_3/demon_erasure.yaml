# A demon watches a bit in a double well, and erases it with few errors and little work.
model:
  kind: equations
  potential: c * x - 10 * x^2 + 5 * x^4
  coordinates: {x: {}}
  observables: {error: x > 0}
  measurements: {position: x}
protocol:
  duration: 1
  slices: 20
  controls:
    c: {initial: 0, final: 0, bounds: [-20, 20]}
objective: {minimize: error + 0.05 * work}
feedback: {times: 20, policy: network}
evaluation: {trajectories: 1e5}

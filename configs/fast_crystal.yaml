# A crystal in the least time, by feedback on its order.
model:
  kind: equations
  particles: 19
  box: [7, 7]
  pair: {potential: 4 * (r^-12 - r^-6), cutoff: 2}
  temperature: T
  coordinates: {x: {}, y: {}}
  neighbours:
    n: {sum: 1, within: 1.4}
  definitions: {crystalline: psi6(1.4) * n / 6}
  observables: {order: crystalline}
  measurements: {seen: crystalline}
  settle: 1
protocol:
  duration: [1, 20]
  slices: 20
  controls:
    T: {initial: 1, final: 0.05, bounds: [0.05, 1]}
feedback: {times: 10}
objective: {minimize: duration, subject_to: {order: [0.55, null]}}
search: {budget: 2 core-minutes}

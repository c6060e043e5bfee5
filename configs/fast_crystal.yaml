# A perfect crystallite in the least time, by feedback on its order.
model:
  kind: equations
  particles: 12
  potential: (x^2 + y^2) / 2
  pair: {potential: 4 * (r^-12 - r^-6), cutoff: 2}
  temperature: T
  coordinates: {x: {}, y: {}}
  neighbours:
    n: {sum: 1, within: 1.45}
  definitions:
    is_perfect: mean(n > 5.5) > 0.2   # three of the twelve have six neighbours
  observables: {perfect: is_perfect}
  measurements: {seen: is_perfect}
  settle: 3
protocol:
  duration: [1, 12]
  slices: 40
  controls:
    T: {initial: 0.8, final: 0.05, bounds: [0.05, 0.8]}
feedback: {times: 40}
objective: {minimize: duration, subject_to: {perfect: [0.5, null]}}
search: {budget: 1 core-minute}

# Swimmers that turn towards their neighbours' headings.
model:
  kind: equations
  particles: 32
  parameters: {v: 2.5, Dr: 0.8, R: 1.2}
  box: [5, 5]
  temperature: 0.15
  neighbours:
    turn: {sum: sin(theta_j - theta_i), within: R}
    n: {sum: 1, within: R}
  coordinates:
    x: {force: v * cos(theta)}
    y: {force: v * sin(theta)}
  processes:
    theta: {drift: u * turn, noise: sqrt(2*Dr), start: "uniform(0, 2*pi)"}
  observables:
    polar: sqrt(mean(cos(theta))^2 + mean(sin(theta))^2)
    neighbours: n
  settle: 6
protocol:
  duration: 3
  controls:
    u: {initial: 0.05, final: 0.9, bounds: [0.05, 0.9]}
objective: {minimize: work}

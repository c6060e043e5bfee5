# Swimmers that turn towards their neighbours' mean heading.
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
    theta: {drift: "u * turn / max(n, 1)", noise: sqrt(2*Dr), start: "uniform(0, 2*pi)"}
  observables:
    polar: sqrt(mean(cos(theta))^2 + mean(sin(theta))^2)
    neighbours: n
  settle: 6
protocol:
  duration: 3
  controls:
    u: {initial: 0.3, final: 5, bounds: [0.3, 5]}
objective: {minimize: work}

# Swimmers that slow down in company.
model:
  kind: equations
  particles: 36
  parameters: {v: 7, Dr: 2.5, R: 0.9}
  box: [5.5, 5.5]
  temperature: 0.08
  neighbours:
    rho: {sum: 3 / (pi * R^2) * (1 - r^2/R^2)^2, within: R}
  definitions: {speed: v * exp(-u * rho)}
  coordinates:
    x: {force: speed * cos(theta)}
    y: {force: speed * sin(theta)}
  processes:
    theta: {noise: sqrt(2*Dr), start: "uniform(0, 2*pi)"}
  observables: {density: rho, mean_speed: speed}
  settle: 4
protocol:
  duration: 3
  controls:
    u: {initial: 0.1, final: 1.2, bounds: [0.1, 1.2]}
objective: {minimize: work}

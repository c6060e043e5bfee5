# Circle swimmers of both hands, after Levis and Liebchen (2019).
model:
  kind: equations
  species:
    left: {count: 10, omega: 1.5}
    right: {count: 10, omega: -1.5}
  box: [5, 5]
  temperature: 0
  neighbours:
    turn: {sum: sin(theta_j - theta_i), within: 1}
  coordinates:
    x: {force: 1 * cos(theta)}
    y: {force: 1 * sin(theta)}
  processes:
    theta: {drift: omega + g * turn, noise: 0.6, start: "uniform(0, 2*pi)"}
  observables:
    order: sqrt(mean(cos(theta), left)^2 + mean(sin(theta), left)^2)
  settle: 0.5
  trajectories: 128
protocol:
  duration: 2
  controls:
    g: {initial: 0, final: 2, bounds: [0, 2]}
objective: {maximize: order}

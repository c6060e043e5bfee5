# Oscillators that swarm, after O'Keeffe, Hong and Strogatz (2017).
model:
  kind: equations
  particles: 16
  temperature: 0.001
  definitions:
    pull: ((1 + 0.8 * cos(phi_j - phi_i)) / r - 1 / r^2) / 16
  neighbours:
    fx: {sum: pull * dx, within: 20}
    fy: {sum: pull * dy, within: 20}
    sync: {sum: sin(phi_j - phi_i) / r / 16, within: 20}
  coordinates:
    x: {force: fx, start: "uniform(-1, 1)"}
    y: {force: fy, start: "uniform(-1, 1)"}
  processes:
    phi: {drift: K * sync, noise: 0.1, start: "uniform(0, 2*pi)"}
  observables:
    order: sqrt(mean(cos(phi))^2 + mean(sin(phi))^2)
  settle: 0
  trajectories: 128
protocol:
  duration: 2
  controls:
    K: {initial: 0, final: 1, bounds: [-1, 1]}
objective: {maximize: order}

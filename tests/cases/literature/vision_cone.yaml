# Swimmers that move only while they see others, after Lavergne and others (2019).
model:
  kind: equations
  particles: 20
  temperature: 0.01
  pair: {potential: 30 * (1 - r)^2, cutoff: 1}
  neighbours:
    seen: {sum: (dx * cos(theta_i) + dy * sin(theta_i) > r * cos(pi/4)) / (2*pi*r), within: 30}
  coordinates:
    x: {force: 2 * (seen > threshold) * cos(theta), start: "uniform(-5, 5)"}
    y: {force: 2 * (seen > threshold) * sin(theta), start: "uniform(-5, 5)"}
  processes:
    theta: {noise: 0.8, start: "uniform(0, 2*pi)"}
  observables:
    gyration: (x - mean(x))^2 + (y - mean(y))^2
  settle: 0
  trajectories: 128
protocol:
  duration: 2
  controls:
    threshold: {initial: 0.2, final: 0.2, bounds: [0, 0.5]}
objective: {minimize: gyration}

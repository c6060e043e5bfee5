# Rods that reverse and align between walls, after Peruani and others (2012).
model:
  kind: equations
  particles: 20
  box: [6, null]
  temperature: 0.1
  potential: 10 * max(0, abs(y) - 1.5)^2
  pair: {potential: -g * (1 - r)^2 * cos(2 * (theta_i - theta_j)), cutoff: 1}
  coordinates:
    x: {force: s * cos(theta)}
    y: {force: s * sin(theta)}
    theta: {period: 2*pi, friction: 0.3}
  processes:
    s: {flip_rate: 0.5}
  observables:
    nematic: sqrt(mean(cos(2*theta))^2 + mean(sin(2*theta))^2)
  settle: 8
  trajectories: 128
protocol:
  duration: 1
  controls:
    g: {initial: 0, final: 1, bounds: [0, 1]}
objective: {maximize: nematic}

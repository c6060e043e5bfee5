# Particles whose sizes pulse, after Zhang and Fodor (2023).
model:
  kind: equations
  particles: 16
  box: [3.6, 3.6]
  definitions:
    radius: 0.5 * (1 + 0.1 * sin(phi)) / 1.1
  pair:
    potential: 40 * max(0, radius_i + radius_j - r)^2
    cutoff: 1
  neighbours:
    sync: {sum: sin(phi_j - phi_i), within: 1}
  coordinates:
    x: {}
    y: {}
    phi: {period: 2*pi, force: 5 + e * sync}
  observables:
    order: sqrt(mean(cos(phi))^2 + mean(sin(phi))^2)
  settle: 2
  trajectories: 128
protocol:
  duration: 1
  controls:
    e: {initial: 0, final: 4, bounds: [0, 4]}
objective: {maximize: order}

# Janus discs, whose pair energy exerts torques.
model:
  kind: equations
  particles: 24
  parameters: {k: 22, sigma: 0.9, R: 1.7}
  box: [6, 6]
  temperature: 0.6
  definitions:
    facing: (cos(theta_j) - cos(theta_i)) * dx + (sin(theta_j) - sin(theta_i)) * dy
  pair:
    potential: "k/2 * max(sigma - r, 0)^2 + u * (1 - r^2/R^2)^2 * facing / R"
    cutoff: R
  coordinates:
    x: {friction: 1.2}
    y: {friction: 1.2}
    theta: {friction: 0.4, period: 2*pi}
  settle: 5
protocol:
  duration: 2
  controls:
    u: {initial: 0.5, final: 5, bounds: [0.5, 5]}
objective: {minimize: work}

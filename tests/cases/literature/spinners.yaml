# Transverse forces turn a drop, after Caporusso, Gonnella and Levis (2024).
model:
  kind: equations
  particles: 14
  temperature: 0.3
  potential: (x^2 + y^2) / 2
  pair: {potential: 25 * (1 - r)^2, cutoff: 1}
  neighbours:
    fx: {sum: -(1.3 - r) * dy / r, within: 1.3}
    fy: {sum: (1.3 - r) * dx / r, within: 1.3}
  coordinates:
    x: {force: omega * fx}
    y: {force: omega * fy}
  observables:
    torque: integral(omega * (y * fx - x * fy))
  settle: 4
  trajectories: 128
protocol:
  duration: 1
  controls:
    omega: {initial: 0, final: 5, bounds: [0, 5]}
objective: {maximize: torque / heat}

# The largest cluster of sticky swimmers in space, for a given dose of activity.
model:
  kind: equations
  particles: 32
  box: [8, 8, 8]
  temperature: 0.1
  pair: {potential: 100 * (0.95 - r) * (r - 1.4)^2, cutoff: 1.4}
  coordinates:
    x: {force: v * e_x}
    y: {force: v * e_y}
    z: {force: v * e_z}
  directions: {e: {diffusion: 1}}
  observables:
    largest: highest(cluster(1.4)) / 32
    dose: integral(v)
  settle: 0
protocol:
  duration: 12
  controls:
    v: {initial: 0, final: 0, bounds: [0, 12]}
objective: {maximize: largest, subject_to: {dose: 30}}
search: {budget: 1 core-minute}

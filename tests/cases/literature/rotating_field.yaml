# Paramagnetic beads in a rotating field, after Du, Li, Thakur and Biswal (2013).
model:
  kind: equations
  particles: 12
  box: [7, 7]
  processes:
    phase: {drift: 8, start: 0}
  definitions: {angle: (phase_i + phase_j) / 2}
  pair:
    potential: r^-12 + B^2 * (1 - 3 * ((dx * cos(angle) + dy * sin(angle)) / r)^2) / r^3
    cutoff: 3
  coordinates: {x: {}, y: {}}
  observables: {largest: highest(cluster(1.4))}
  settle: 1
  trajectories: 128
protocol:
  duration: 1
  controls:
    B: {initial: 0, final: 1.5, bounds: [0, 1.5]}
objective: {maximize: largest}

# Tumbling swimmers on a ring, after Slowman, Evans and Blythe (2016).
model:
  kind: equations
  particles: 8
  box: [16]
  temperature: 0.05
  pair: {potential: 4 * (r^-12 - r^-6), cutoff: 2^(1/6)}
  coordinates:
    x: {force: 2 * s}
  processes:
    s: {flip_rate: alpha}
  observables: {jammed: cluster(1.2) > 1}
  settle: 6
  trajectories: 128
protocol:
  duration: 2
  controls:
    alpha: {initial: 5, final: 0.2, bounds: [0.2, 5]}
objective: {maximize: jammed}

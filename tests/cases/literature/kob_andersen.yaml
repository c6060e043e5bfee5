# The glass former of Kob and Andersen (1995), with a short cutoff.
model:
  kind: equations
  species: {A: {count: 40}, B: {count: 10}}
  box: [3.6, 3.6, 3.6]
  temperature: T
  definitions:
    unlike: A_i*B_j + B_i*A_j
    s: A_i*A_j + 0.88 * B_i*B_j + 0.8 * unlike
    eps: A_i*A_j + 0.5 * B_i*B_j + 1.5 * unlike
  pair: {potential: 4 * eps * ((s/r)^12 - (s/r)^6), cutoff: 1.5 * s}
  coordinates: {x: {mass: 1}, y: {mass: 1}, z: {mass: 1}}
  observables: {order: q6(1.4)}
  settle: 6
  trajectories: 128
protocol:
  duration: 1
  controls:
    T: {initial: 2, final: 0.5, bounds: [0.5, 2]}
objective: {minimize: pair_energy}

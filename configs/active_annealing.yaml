# Anneal a Lennard-Jones cluster by its temperature and its activity.
model:
  kind: equations
  particles: 32
  box: [14, 14]
  pair: {potential: 4 * (r^-12 - r^-6), cutoff: 2.5}
  temperature: T
  coordinates:
    x: {force: v * cos(theta)}
    y: {force: v * sin(theta)}
  processes:
    theta: {noise: sqrt(2), start: "uniform(0, 2*pi)"}
  observables: {largest: highest(cluster(1.5))}
  settle: 1
protocol:
  duration: 10
  controls:
    T: {initial: 1, final: 0.05, bounds: [0.05, 1]}
    v: {initial: 0, final: 0, bounds: [0, 10]}
objective: {minimize: pair_energy}
search: {budget: 1 core-minute}

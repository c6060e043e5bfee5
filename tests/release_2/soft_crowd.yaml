# Get the most work from soft active particles in a quartic trap, which ends as it began.
model:
  kind: equations
  particles: 24
  pair: {potential: 50 * (1 - r)^2, cutoff: 1}
  potential: k * (x^2 + y^2)^2 / 8
  temperature: 0.7
  coordinates:
    x: {force: lambda * cos(theta)}
    y: {force: lambda * sin(theta)}
  processes:
    theta: {noise: sqrt(2 * 0.7), start: "uniform(0, 2*pi)"}
  settle: 4
  trajectories: 256
protocol:
  duration: 3
  controls:
    k: {initial: 1, final: 1, bounds: [0.1, 3]}
    lambda: {initial: 0, final: 0, bounds: [0, 12]}
objective: {minimize: work_per_particle}

# Get the most work from soft active particles in a periodic box, by changing their size.
model:
  kind: equations
  particles: 36
  box: [6, 6]
  pair: {potential: 50 * (size - r)^2, cutoff: size}
  coordinates:
    x: {force: lambda * cos(theta)}
    y: {force: lambda * sin(theta)}
  processes:
    theta: {noise: sqrt(2), start: "uniform(0, 2*pi)"}
  settle: 1
  trajectories: 64
protocol:
  duration: 0.25
  slices: 50
  controls:
    size: {initial: 0.8, final: 0.8, bounds: [0.5, 1.2]}
    lambda: {initial: 0, final: 0, bounds: [0, 30]}
objective: {minimize: work_per_particle}
evaluation: {trajectories: 4000}

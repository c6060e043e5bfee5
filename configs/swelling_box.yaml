# Swell soft particles in a periodic box with the least work. Swimming can help to make room.
model:
  kind: equations
  particles: 64
  box: [8, 8]
  pair: {potential: 100 * (size - r)^2, cutoff: size}
  coordinates:
    x: {force: lambda * cos(theta)}
    y: {force: lambda * sin(theta)}
  processes:
    theta: {noise: sqrt(2), start: "uniform(0, 2*pi)"}
  settle: 1
  trajectories: 128
protocol:
  duration: 0.3
  controls:
    size: {initial: 0.5, final: 1.1, bounds: [0.5, 1.1]}
    lambda: {initial: 0, final: 0, bounds: [0, 10]}
objective: {minimize: work_per_particle}

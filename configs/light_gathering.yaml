# Gather light-driven swimmers in the middle of their box, with a grid of light.
model:
  kind: equations
  particles: 24
  box: [8, 8]
  temperature: 0.02
  pair: {potential: 60 * (0.5 - r)^2, cutoff: 0.5}
  coordinates:
    x: {force: "light(x, y) * cos(theta)"}
    y: {force: "light(x, y) * sin(theta)"}
  processes:
    theta: {noise: 1, start: "uniform(0, 2*pi)"}
  observables:
    gathered: (x - 4)^2 + (y - 4)^2 < 4
  settle: 0
protocol:
  duration: 4
  slices: 20
  controls:
    light: {grid: [8, 8], initial: 0, final: free, bounds: [0, 8]}
objective: {maximize: gathered}
search: {budget: 2 core-minutes}

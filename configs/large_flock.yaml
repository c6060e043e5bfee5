# Order a flock of 1,000 at the least cost of alignment and speed, for 256 ranks.
model:
  kind: equations
  particles: 1000
  box: [45, 45]
  temperature: 0.05
  neighbours:
    turn: {sum: sin(theta_j - theta_i), within: 1.2}
  coordinates:
    x: {force: v * cos(theta)}
    y: {force: v * sin(theta)}
  processes:
    theta: {drift: J * turn, noise: 0.7, start: "uniform(0, 2*pi)"}
  observables:
    polar: sqrt(mean(cos(theta))^2 + mean(sin(theta))^2)
    cost: integral(J^2 + v^2 / 20)
  settle: 0.5
protocol:
  duration: 12
  controls:
    J: {initial: 0, final: free, bounds: [0, 3]}
    v: {initial: 0, final: free, bounds: [0, 8]}
objective: {maximize: polar - cost / 100}
search: {budget: 10 core-hours}

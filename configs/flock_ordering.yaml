# Order a flock at the least cost of alignment and speed.
model:
  kind: equations
  particles: 40
  box: [9, 9]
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
  duration: 8
  controls:
    J: {initial: 0, final: free, bounds: [0, 3]}
    v: {constant: true, initial: 0, bounds: [0, 8]}
objective: {maximize: polar - cost / 25}
search: {budget: 1 core-minute}

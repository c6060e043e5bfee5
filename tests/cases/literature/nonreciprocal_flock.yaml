# A aligns with B, and B turns away, after Fruchart and others (2021).
model:
  kind: equations
  species: {A: {count: 10}, B: {count: 10}}
  box: [4, 4]
  temperature: 0.02
  definitions:
    coupling: A_i*A_j + B_i*B_j + J * (A_i*B_j - B_i*A_j)
  neighbours:
    turn: {sum: coupling * sin(theta_j - theta_i), within: 1.2}
  coordinates:
    x: {force: 1 * cos(theta)}
    y: {force: 1 * sin(theta)}
  processes:
    theta: {drift: turn, noise: 0.4, start: "uniform(0, 2*pi)"}
  observables:
    rotation: abs(mean(turn))
  settle: 0.5
  trajectories: 128
protocol:
  duration: 2
  controls:
    J: {initial: 0, final: 1, bounds: [0, 1]}
objective: {maximize: rotation}

# B chases A in a trap, so the forces are not reciprocal.
model:
  kind: equations
  species: {A: {count: 10}, B: {count: 14}}
  parameters: {k: 2.6, R: 1.6}
  temperature: 0.8
  potential: k * (x^2 + y^2) / 2
  definitions:
    G: 2.2 * A_i * A_j + 1.2 * B_i * B_j + (1.5 + u) * A_i * B_j + (1.5 - u) * B_i * A_j
    push: -G * (1 - r^2/R^2) / R
  neighbours:
    fx: {sum: push * dx, within: R}
    fy: {sum: push * dy, within: R}
  coordinates:
    x: {friction: 1.3, force: fx}
    y: {friction: 1.3, force: fy}
  observables: {r2_A: "mean(x^2 + y^2, A)", r2_B: "mean(x^2 + y^2, B)"}
  settle: 8
protocol:
  duration: 2
  controls:
    u: {initial: 0.4, final: 5, bounds: [0.4, 5]}
objective: {minimize: work}

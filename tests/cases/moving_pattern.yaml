# Swimmers under a pattern of light that moves.
model:
  kind: equations
  particles: 20
  parameters: {L: 6.5, gamma: 1.4, eps: 0.7, sigma: 0.9, v: 4.5, a: 0.8, Dr: 1.7}
  box: [L, L]
  temperature: 0.35
  pair: {potential: 4*eps * ((sigma/r)^12 - (sigma/r)^6), cutoff: 2^(1/6) * sigma}
  definitions: {chi: 2*pi * x / L - u, push: gamma * v * (1 + a * cos(chi))}
  coordinates:
    x: {friction: gamma, force: push * cos(theta)}
    y: {friction: gamma, force: push * sin(theta)}
  processes:
    theta: {noise: sqrt(2*Dr), start: "uniform(0, 2*pi)"}
  observables:
    first_cos: at(cos(chi), 0)
    average_cos: integral(cos(chi)) / duration
    average_sin: integral(sin(chi)) / duration
  settle: 4
protocol:
  duration: 2
  controls:
    u: {initial: 0, final: 5, bounds: [0, 5]}
objective: {minimize: work}

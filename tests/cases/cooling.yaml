# Lennard-Jones discs are cooled.
model:
  kind: equations
  particles: 20
  parameters: {eps: 1.2, sigma: 0.95}
  box: [7.6, 7.6]
  temperature: u
  pair: {potential: 4*eps * ((sigma/r)^12 - (sigma/r)^6), cutoff: 2.5 * sigma}
  neighbours: {n: {sum: 1, within: 1.4 * sigma}}
  coordinates: {x: {friction: 0.8}, y: {friction: 0.8}}
  observables:
    order: psi6(1.4 * sigma)
    largest: highest(cluster(1.4 * sigma)) / 20
    neighbours: n
  settle: 2.5
protocol:
  duration: 2
  controls:
    u: {initial: 1.5, final: 0.3, bounds: [0.3, 1.5]}
objective: {minimize: work}

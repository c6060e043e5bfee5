# Active and passive discs.
model:
  kind: equations
  species:
    A: {count: 12, size: 0.8, g: 0.7, speed: u}
    B: {count: 18, size: 1.3, g: 1.2, speed: 0}
  parameters: {k: 18, Dr: 1.6}
  box: [6.5, 6.5]
  temperature: 0.6
  pair: {potential: k/2 * ((size_i + size_j)/2 - r)^2, cutoff: (size_i + size_j)/2}
  coordinates:
    x: {friction: g, force: g * speed * cos(theta)}
    y: {friction: g, force: g * speed * sin(theta)}
  processes:
    theta: {noise: sqrt(2*Dr), start: "uniform(0, 2*pi)"}
  observables:
    msd_A: "mean((x - at(x, 0))^2 + (y - at(y, 0))^2, A)"
    msd_B: "mean((x - at(x, 0))^2 + (y - at(y, 0))^2, B)"
    average_energy: integral(pair_energy) / duration
  settle: 8
protocol:
  duration: 2
  controls:
    u: {initial: 2.5, final: 7, bounds: [2.5, 7]}
objective: {minimize: work}

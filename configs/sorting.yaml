# Sort a mixture of small swimmers and large passive discs with a trap and their speed.
model:
  kind: equations
  species:
    small: {count: 16, size: 0.7, speed: v}
    large: {count: 12, size: 1.2, speed: 0}
  temperature: 0.2
  potential: k * (x^2 + y^2) / 2
  pair: {potential: 30 * ((size_i + size_j)/2 - r)^2, cutoff: (size_i + size_j)/2}
  coordinates:
    x: {force: speed * cos(theta)}
    y: {force: speed * sin(theta)}
  processes:
    theta: {noise: 1, start: "uniform(0, 2*pi)"}
  neighbours:
    unlike: {sum: small_i * large_j + large_i * small_j, within: 1.5}
  observables:
    mixing: unlike
    spread: x^2 + y^2
  settle: 12
protocol:
  duration: 3
  controls:
    k: {initial: 2, final: 2, bounds: [0.2, 5]}
    v: {initial: 0, final: 0, bounds: [0, 10]}
objective: {minimize: mixing + spread / 2}
search: {budget: 1 core-minute}

# Active spheres in a trap that stiffens.
model:
  kind: equations
  particles: 20
  parameters: {gamma: 1.25, eps: 0.8, sigma: 1.2, v: 5, Dr: 1.5}
  temperature: 0.6
  potential: u * (x^2 + y^2 + z^2) / 2
  pair: {potential: 4*eps * ((sigma/r)^12 - (sigma/r)^6), cutoff: 2^(1/6) * sigma}
  coordinates:
    x: {friction: gamma, force: gamma * v * e_x}
    y: {friction: gamma, force: gamma * v * e_y}
    z: {friction: gamma, force: gamma * v * e_z}
  directions: {e: {diffusion: Dr}}
  observables:
    r2: x^2 + y^2 + z^2
    first_r2: at(x^2 + y^2 + z^2, 0)
    r_dot_e: x * e_x + y * e_y + z * e_z
  settle: 3.5
protocol:
  duration: 1.5
  controls:
    u: {initial: 1.5, final: 4, bounds: [1.5, 4]}
objective: {minimize: work}

# Least work to reverse a periodic 3 × 3 Ising magnet, with a field for each kind of site.
model:
  kind: equations
  parameters: {J: 0.5}
  definitions:           # the field on each spin, with that of its neighbours
    h1: corner + J * (s2 + s3 + s4 + s7)
    h2: top + J * (s1 + s3 + s5 + s8)
    h3: corner + J * (s1 + s2 + s6 + s9)
    h4: side + J * (s1 + s5 + s6 + s7)
    h5: middle + J * (s2 + s4 + s6 + s8)
    h6: side + J * (s3 + s4 + s5 + s9)
    h7: corner + J * (s1 + s4 + s8 + s9)
    h8: top + J * (s2 + s5 + s7 + s9)
    h9: corner + J * (s3 + s6 + s7 + s8)
  potential: >-          # halved, since each bond is met twice
    -(s1 * (h1 + corner) + s2 * (h2 + top) + s3 * (h3 + corner)
    + s4 * (h4 + side) + s5 * (h5 + middle) + s6 * (h6 + side)
    + s7 * (h7 + corner) + s8 * (h8 + top) + s9 * (h9 + corner)) / 2
  processes:             # Glauber's rates
    s1: {flip_rate: 1 / (1 + exp(2 * s1 * h1))}
    s2: {flip_rate: 1 / (1 + exp(2 * s2 * h2))}
    s3: {flip_rate: 1 / (1 + exp(2 * s3 * h3))}
    s4: {flip_rate: 1 / (1 + exp(2 * s4 * h4))}
    s5: {flip_rate: 1 / (1 + exp(2 * s5 * h5))}
    s6: {flip_rate: 1 / (1 + exp(2 * s6 * h6))}
    s7: {flip_rate: 1 / (1 + exp(2 * s7 * h7))}
    s8: {flip_rate: 1 / (1 + exp(2 * s8 * h8))}
    s9: {flip_rate: 1 / (1 + exp(2 * s9 * h9))}
  observables:
    magnetization: (s1 + s2 + s3 + s4 + s5 + s6 + s7 + s8 + s9) / 9
protocol:
  duration: 20
  slices: 20
  controls:
    corner: {initial: -1, final: 1, bounds: [-4, 4]}
    top:    {initial: -1, final: 1, bounds: [-4, 4]}
    side:   {initial: -1, final: 1, bounds: [-4, 4]}
    middle: {initial: -1, final: 1, bounds: [-4, 4]}
objective:
  minimize: work
search:
  population: 24

# A demon switches a ratchet on and off, to drive the particle that it watches as fast as it can.
model:
  kind: equations
  potential: 5 * a * (sin(2*pi*x) + sin(4*pi*x) / 4)
  coordinates: {x: {period: 1}}
  observables:           # the drift alone, which has the mean of x - at(x, 0) and less noise
    distance: integral(-5 * pi * a * (2 * cos(2*pi*x) + cos(4*pi*x)))
  measurements: {phase: x - floor(x)}
protocol:
  periodic: true
  duration: 0.1
  settle: 0.2
  slices: 20
  controls:
    a: {bounds: [0, 1]}
objective: {maximize: distance / duration}
feedback: {times: 20, policy: network}
evaluation: {trajectories: 1e5}

# The least time in which a double well reaches the steady state of the opposite tilt.
model:
  kind: equations
  potential: barrier * (x^2 - 1)^2 - tilt * x
  coordinates: {x: {}}
protocol:
  duration: 2            # at most
  slices: 24
  controls:
    tilt:    {initial: -2, final: 2, bounds: [-8, 8]}
    barrier: {initial: 3, final: 3, bounds: [0.5, 5]}
objective:
  minimize: duration
  subject_to: {relative_entropy: 0.005}

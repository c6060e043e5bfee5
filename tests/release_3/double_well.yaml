# Least work to tilt a double well, so that a particle crosses its barrier.
model:
  kind: equations
  parameters: {E: 16}
  potential: E * ((x^2 - 1)^2 / 4 - tilt * x)
  coordinates: {x: {}}
protocol:
  duration: 2
  controls:
    tilt: {initial: -1, final: 1, bounds: [-2, 2]}
objective:
  minimize: work

# Least work to drag a particle with a harmonic trap, from the NESTbench25 benchmark.
model:
  kind: equations
  potential: (x - c)^2 / 2
  coordinates: {x: {}}
protocol:
  duration: 1
  controls:
    c: {initial: 0, final: 5, bounds: [-3, 8]}
objective:
  minimize: work

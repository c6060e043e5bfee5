# The most current from flashing an asymmetric potential on a ring, and the best period.
model:
  kind: equations
  potential: height * (sin(2*pi*x) + sin(4*pi*x) / 4)
  coordinates:
    x: {period: 1}
  observables: {travelled: "x - at(x, 0)"}
protocol:
  periodic: true
  duration: [0.02, 0.3]
  slices: 20
  controls:
    height: {bounds: [0, 5]}
objective:
  maximize: travelled / duration

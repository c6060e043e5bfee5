# A Brownian heat engine's power against its efficiency.
model:
  kind: equations
  potential: k * x^2 / 2
  temperature: T
  coordinates: {x: {}}
  definitions:
    hot: (1/0.25 - 1/T) / (1/0.25 - 1)   # the hot bath's share of the heat: 1 at T = 1, 0 at 0.25
  observables:
    heat_in: integral(-hot * heat_flow)
protocol:
  periodic: true
  duration: 4
  slices: 40
  controls:
    k: {bounds: [0.2, 0.8]}
    T: {bounds: [0.25, 1]}
objective:
  definitions: {power: -work / duration, efficiency: -work / heat_in}
  maximize: power
sweep:
  objective.subject_to.efficiency: [[0.4, 1], [0.5, 1], [0.55, 1], [0.6, 1], [0.65, 1], [0.7, 1]]

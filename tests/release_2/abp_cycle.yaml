# The most powerful engine cycle of one active particle, with a period of the search's choice.
model:
  kind: abp
  particles: 1
protocol:
  periodic: true
  duration: [0.3, 8]
  controls:
    kappa:  {bounds: [1, 7]}
    lambda: {bounds: [0, 11]}
objective:
  maximize: -work / duration

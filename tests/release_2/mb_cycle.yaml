# The most powerful engine cycle of 12 interacting active particles, in a few minutes on two cores.
model:
  kind: abp
  particles: 12
  trajectories: 64       # for a mutant, at most
protocol:
  periodic: true
  duration: [0.3, 8]
  controls:
    kappa:  {bounds: [1, 7]}
    lambda: {bounds: [0, 11]}
objective:
  maximize: -work_per_particle / duration
evaluation:
  trajectories: 8000     # fresh ones, for the reported value

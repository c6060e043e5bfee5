# Work from one active particle, by a policy that measures it ten times.
model:
  kind: abp
  particles: 1
  trajectories: 2000
  dt: 5e-3
protocol:
  duration: 1
  controls:
    kappa:  {initial: 5, final: 2, bounds: [1, 7]}
    lambda: {initial: 0, final: free, bounds: [0, 11]}
objective:
  minimize: work_per_particle
feedback:
  times: 10
  noise: 0               # the standard deviation of a measurement's error
evaluation:
  trajectories: 200000

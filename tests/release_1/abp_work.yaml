# Extract work while taking one active particle to its new steady state (Figure 3).
model:
  kind: abp
  particles: 1
  method: exact          # the paper's route: langevin, with trajectories: 1e5
protocol:
  duration: 0.44
  controls:
    kappa:  {initial: 4, final: 4, bounds: [1, 7]}
    lambda: {initial: 2.5, final: 5, bounds: [0, 11]}
objective:
  minimize: work
  subject_to: {total_variation: 0.01}

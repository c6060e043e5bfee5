# Reverse a magnet of 32 × 32 spins with the least entropy production, from NESTbench25.
model:
  kind: ising
  size: 32
  trajectories: 128      # for a mutant, at most
protocol:
  duration: 100          # sweeps
  controls:
    T: {initial: 0.7, final: 0.7, bounds: [0.5, 12]}
    h: {initial: -1, final: 1, bounds: [-10, 10]}
objective: {minimize: entropy_production}
search:                  # the best protocol is smooth, so the evolution finishes it alone
  refine: false
  generations: 300
  families: 2
  patience: 0
evaluation: {trajectories: 20000}

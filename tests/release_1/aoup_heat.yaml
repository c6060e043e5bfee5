# Least heat to stiffen the trap of an active Ornstein-Uhlenbeck particle (Figure 1b).
model:
  kind: aoup
  method: exact
  active_diffusion: 2
protocol:
  duration: 3
  controls:
    alpha: {initial: 1, final: 5, bounds: [1, 5]}
objective:
  minimize: heat

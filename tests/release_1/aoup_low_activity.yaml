# Least heat at low activity (the paper's Figure S2).
model:
  kind: aoup
  method: exact
  active_diffusion: 0.01
protocol:
  duration: 5
  controls:
    alpha: {initial: 1, final: 5, bounds: [1, 5]}
objective:
  minimize: heat

# Least heat for a change that ends in the new steady state (Figure 1d).
model:
  kind: aoup
  method: exact
  active_diffusion: 2
protocol:
  duration: 1.74
  controls:
    alpha: {initial: 1, final: 5, bounds: [1, 5]}
objective:
  minimize: heat
  subject_to: {delta: 1e-3}

# Least work to stiffen the trap of a passive particle; Schmiedl and Seifert solved it.
model:
  kind: aoup
  method: exact
  active_diffusion: 0
protocol:
  duration: 1
  controls:
    alpha: {initial: 1, final: 5, bounds: [1, 5]}
objective:
  minimize: work

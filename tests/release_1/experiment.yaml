# An experiment in the loop: `ga-mpi run` sets it up, then alternate `ask` and `tell`.
model:
  kind: external
protocol:
  duration: 1
  controls:              # under names of your own
    alpha: {initial: 1, final: 5, bounds: [1, 5]}
objective:
  minimize: work         # each name here becomes a column of the result sheet

# The problem of configs/double_well.yaml, with a compiled class as its model.
model:
  kind: fast_well.py:FastWell
protocol:
  duration: 2
  controls:
    force: {initial: -16, final: 16, bounds: [-32, 32]}
objective:
  minimize: work

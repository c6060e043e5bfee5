# The same, with one exact measurement of x at t = 0. Theory gives 49/6.
model:
  kind: moving_trap.py:MovingTrap
  trajectories: 2000
protocol:
  duration: 1
  slices: 40
  controls:
    centre: {initial: 0, final: 5, bounds: [-3, 8]}
objective:
  minimize: work
feedback:
  times: 1
evaluation:
  trajectories: 2e6

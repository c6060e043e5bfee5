# Drag a particle from 0 to 5 with the least work. Theory gives 25/3.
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
evaluation:
  trajectories: 2e6

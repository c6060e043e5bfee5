# Least work to drag a particle that has inertia, from the NESTbench25 benchmark.
model:
  kind: equations
  parameters: {Q: 7}
  potential: (x - c)^2 / 2
  coordinates:
    x: {mass: 1, friction: 1/Q}
protocol:
  duration: 0.9424778    # 0.3 pi
  controls:
    c: {initial: 0, final: 5, bounds: [-35, 35]}
objective:
  minimize: work

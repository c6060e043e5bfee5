# Erase the bit in a cantilever's double well with the fewest errors, from NESTbench25.
model:
  kind: equations
  parameters: {Q: 7}
  definitions: {S: sign(x - c0)}
  potential: (x - S*c1)^2 / 2 + c0*c1*(S + sign(c0))
  coordinates:
    x: {mass: 1, friction: 1/Q}
  observables: {error: x > 0}
  trajectories: 4e4      # for a mutant; errors are rare
protocol:
  duration: 3.141593
  hold: 6.283185
  controls:
    c0: {initial: 0, final: 0, bounds: [-3, 8]}
    c1: {initial: 5, final: 5, bounds: [-1, 11]}
objective: {minimize: error}
evaluation: {trajectories: 4e6}

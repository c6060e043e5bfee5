# Least work to pull a particle across a landscape that is read from a table.
model:
  kind: equations
  tables: {landscape: landscape.csv}
  potential: landscape(x) + 5 * (x - centre)^2
  coordinates: {x: {}}
protocol:
  duration: 1.5
  controls:
    centre: {initial: -1.2, final: 1.2, bounds: [-2, 2]}
objective:
  minimize: work

# Invented values of a usual size for a coastal mud. Concentrations are those of the pore water.
description: Oxygen in a porous sediment, under water that loses it
parameters:
  porosity: 0.7 + 0.2 * exp(-depth / 0.5)
  respiration: 2500
forcing:
  bottom_water: {times: [0, 1, 1.5, 3], values: [250, 250, 60, 60]}
reactions:
  - {equation: O2 ->, rate: respiration * exp(-depth / 2) * O2 / (3 + O2)}
space:
  cells: [60]
  edges: [0.6 * s^2]  # thin cells at the surface
  coordinates: [depth]
  area: porosity
  diffusion: 1.3 / (1 - 2 * log(porosity))  # slowed by the winding of the pores
  boundary: {depth_low: {value: {O2: bottom_water}}}
units: {t: d, depth: cm, O2: umol/L}
y0: {O2: 250 * exp(-depth / 0.05)}
t_end: 3
rtol: 1e-5

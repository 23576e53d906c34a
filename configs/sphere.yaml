# A bead with an enzyme in it, put into a bath. Invented values.
description: Uptake by a sphere, with a reaction inside
parameters: {radius: 1, bath: 10, film: 5, vmax: 4, Km: 2}
reactions:
  - {equation: substrate -> product, rate: vmax * substrate / (Km + substrate)}
space:
  cells: [60]
  edges: [radius * (1 - (1 - s)^1.5)]  # thin cells at the surface
  coordinates: [r]
  area: r^2
  diffusion: 0.1
  boundary:
    r_high: {flux: {substrate: film * (bath - substrate), product: -film * product}}
units: {t: min, r: mm, substrate: mM, product: mM}
y0: {substrate: 0, product: 0}
t_end: 8
rtol: 1e-5

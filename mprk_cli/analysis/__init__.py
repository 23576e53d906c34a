"""Questions about a scheme on a system: stability, order, cost, ensembles and basins."""

"""How wrong a run is, and what its accuracy costs."""

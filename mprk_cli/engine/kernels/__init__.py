"""The numerics, compiled by numba. They allocate nothing, and nothing checks their indices."""

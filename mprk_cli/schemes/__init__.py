"""How to step: every scheme as a graph of stages, a family per file."""

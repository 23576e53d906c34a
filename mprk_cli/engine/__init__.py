"""Compiled code: elimination, stepping, step control and ensembles."""

"""Stepping one trajectory. The Python here prepares and drives the compiled ``kernels``."""

"""The key ``space``."""

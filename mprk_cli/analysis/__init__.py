"""Questions about a scheme on a system."""

"""A measure of a scheme, over one or two parameters."""

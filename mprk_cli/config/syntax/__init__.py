"""Bytes to text, and YAML text to nodes that remember their lines."""

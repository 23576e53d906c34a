"""Data files to numbers and labels."""

"""The model of one cell, on a grid or a network of boxes."""

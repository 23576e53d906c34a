"""What is integrated: matrices, reaction networks and Python functions, all as flows."""

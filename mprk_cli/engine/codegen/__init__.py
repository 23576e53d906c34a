"""What makes machine code: numba's options and types, and expressions through LLVM."""

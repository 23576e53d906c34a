"""A model and a fixed-step Patankar scheme as C, with a Fortran module that binds it."""

"""Whether a scheme settles where the model does."""

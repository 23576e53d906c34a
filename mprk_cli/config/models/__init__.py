"""The keys that state a model, to a system and its start."""

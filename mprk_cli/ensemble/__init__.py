"""Many members of one system: their inputs, and their runs on threads or a cluster."""

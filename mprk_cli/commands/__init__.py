"""The command line: one thin click command per file. Heavy imports wait until one runs."""

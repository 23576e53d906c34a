"""Files out: result folders, tables, JSON, plots and the terminal."""

"""Rate laws and constants as trees: parsed, evaluated, differentiated and printed."""

"""Physical fade curves and the cell simulator."""

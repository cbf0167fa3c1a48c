"""The GP over the cells' curves, which completes those that are unfinished."""

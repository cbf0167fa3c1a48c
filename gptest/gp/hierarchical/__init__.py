"""The default model: each cell has a curve of its own."""

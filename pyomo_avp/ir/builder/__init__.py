"""A program while it is being formulated from a graph."""

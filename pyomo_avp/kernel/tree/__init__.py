"""Depth-first search of a stack of nodes."""

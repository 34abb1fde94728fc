"""The algorithms, written against the engine interface."""

"""A formulated model in arrays, and what can be derived from those."""

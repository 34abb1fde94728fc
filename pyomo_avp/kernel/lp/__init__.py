"""A dense tableau, the simplex method on it, and proofs from the original data."""

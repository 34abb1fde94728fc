"""Squares and products: in the objective, and as curves."""

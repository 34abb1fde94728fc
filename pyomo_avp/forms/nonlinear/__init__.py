"""Nonlinear programs, with kinks and without."""

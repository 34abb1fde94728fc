"""Piecewise-linear functions of one expression, however they are nested or summed."""

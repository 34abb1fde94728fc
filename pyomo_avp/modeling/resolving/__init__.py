"""Solving a model again: what has changed in it, and what of the last solve still serves."""

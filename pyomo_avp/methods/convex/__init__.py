"""Convex problems that one call of a library would solve slowly, or without a proof."""

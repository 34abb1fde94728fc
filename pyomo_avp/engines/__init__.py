"""Thin adapters to libraries, and the check of what they return."""

"""The problems that are timed."""

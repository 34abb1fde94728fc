"""Models that are built around a known point in exact decimals, and only then rounded."""

"""Finding good points, with no proof."""

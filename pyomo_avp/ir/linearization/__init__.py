"""Ways to make an expression linear, which several operators share."""

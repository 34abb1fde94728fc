"""What is built on a run: arrays, equations, batches, bounds and multipliers."""

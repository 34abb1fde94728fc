"""Variables that the model lacks, for the constructs that need them: ranges, pushes and rows."""

"""What a binary switches off, and the stronger rows that follow from it."""

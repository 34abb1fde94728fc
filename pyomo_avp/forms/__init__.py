"""A problem as it was stated, and the LP with disjunctions that the methods work on."""

"""The solver classes of both of Pyomo's factories, and their results."""

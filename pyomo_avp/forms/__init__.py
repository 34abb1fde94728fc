"""The form that every method sees: an LP with disjunctions and cones."""

"""SCIP within a search."""

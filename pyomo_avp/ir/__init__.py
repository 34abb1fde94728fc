"""A model as a graph of terms, and as the arrays that are formulated from it. It knows no Pyomo."""

"""The passes from a graph to what a method solves. Each can carry a point back."""

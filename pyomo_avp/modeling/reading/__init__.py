"""A Pyomo model into a `Program`. The model is neither cloned nor changed."""

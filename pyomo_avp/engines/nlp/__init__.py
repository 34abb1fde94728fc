"""Ipopt through either of two bindings, and derivatives from CasADi."""

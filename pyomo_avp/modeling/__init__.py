"""Everything that touches Pyomo."""

"""One file for each kind of term. `table.py` finds them."""

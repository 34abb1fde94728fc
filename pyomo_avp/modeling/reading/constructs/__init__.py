"""One file to a construct. `table.py` says which function reads which type."""

"""The paper's own constructions and methods, on its standard form."""

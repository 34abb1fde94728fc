"""The paper's constructions and methods, on its standard form."""

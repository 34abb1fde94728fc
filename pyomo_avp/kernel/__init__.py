"""The simplex method for the re-solves of a tree. Arrays in, arrays out."""

"""The global search of a program with smooth terms."""

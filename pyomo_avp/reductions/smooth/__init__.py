"""A program with smooth terms, as programs without them."""

"""Long chains, such as a store over a year of hours: their order, and what uses it."""

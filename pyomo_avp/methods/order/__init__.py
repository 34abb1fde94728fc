"""Finds an order, such as time, in which a form is a chain."""

"""From a form to a tighter one with the same columns."""

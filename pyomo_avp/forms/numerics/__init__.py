"""What floating point asks of a form: good units, and room for rounding."""

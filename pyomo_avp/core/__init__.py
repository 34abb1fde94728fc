"""Problem, result, status, options, errors and the clock."""

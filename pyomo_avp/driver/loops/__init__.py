"""Every loop that solves a problem again, because the first answer does not stand."""

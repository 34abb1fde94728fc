"""What importing the package enters in Pyomo's tables."""

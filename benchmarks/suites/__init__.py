"""What is measured. Each suite yields rows of the table."""

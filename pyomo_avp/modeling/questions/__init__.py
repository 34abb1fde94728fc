"""What comes after a solve: objectives by priority, a conflict, a repair."""

"""What a run knows, the workers that add to it, and the scheduler that runs them."""

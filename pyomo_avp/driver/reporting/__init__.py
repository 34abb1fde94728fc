"""What a run says: its log, and its final status."""

"""From a program to its form: one small function to a construct, on one builder."""

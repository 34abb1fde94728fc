"""Bounds, envelopes and cuts that the model implies."""

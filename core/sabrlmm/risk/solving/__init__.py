"""Solving one number of a trade for a target value."""

"""Calibrations and simulations, run by workers."""

"""The SABR forward market model: calibration, pricing and risk.

Import from the layers, such as `sabrlmm.products`. The names in their `__all__` are public, and the
modules inside them are not.
"""

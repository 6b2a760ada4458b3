"""The SABR forward market model: calibration, pricing and risk.

Import from the layers, such as `sabrlmm.products`. The names in their `__all__` are public. Their
modules are not, and nor are the other names that they import for the service's use.
"""

"""Ways to look at results: short reprs, tables and plots.

They read fields by name, so they serve the replies of the service's client too.
"""

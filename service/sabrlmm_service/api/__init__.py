"""The HTTP application. Each resource under /v1 has a file of routes, and `app.py` joins them to
the middleware that they share."""

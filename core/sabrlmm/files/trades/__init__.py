"""Term sheets from tables, from JSON and from the Open Source Risk Engine's XML."""

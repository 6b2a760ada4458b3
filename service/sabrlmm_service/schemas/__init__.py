"""The JSON bodies of the API, and their translation to and from the core."""

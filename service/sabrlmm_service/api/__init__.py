"""The HTTP application: a file a resource, and what they share."""

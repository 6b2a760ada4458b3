"""Exercise by regression, with the hedge that quietens it and the dual bound that checks it."""

"""The coupons of a structured swap, a file for each kind."""

"""The same trades on two days: theta, and the parts of the change in their value."""

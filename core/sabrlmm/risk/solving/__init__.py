"""Solving for one number of a trade, such as a coupon's spread, that gives a target value.

`unknown` finds that number in the term sheet, and `search` finds roots. `solver` runs one solve,
`rounds` simulates the prices that it asks for, and `measure` makes all that part of a request.
"""

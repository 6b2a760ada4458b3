"""From term sheets to deflated cash flows over arrays of paths.

A payoff asks an `Observer` for what it needs, and then reads rows of observed values. It uses only
operators, ufuncs and `np.where` on them, and writes to none, so that it can be differentiated.
"""

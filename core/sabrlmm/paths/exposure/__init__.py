"""Credit exposure: what a netting set could be worth on later dates.

On each path and date, the value V of the later flows has two parts. Flows that the curve values, or
that have fixed, are valued exactly. For the rest, a regression *estimates* the value, and the path
goes on to show what is *realised*.

The estimate only says whether V is positive on a path. What is averaged on either side is the
realised value. So the two sides always add up to the value of the later flows, and an error in the
regression counts only where it gets the sign wrong.
"""

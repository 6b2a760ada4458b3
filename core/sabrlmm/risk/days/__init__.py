"""The same trades on two days: theta, and the parts of the change in their value.

`theta` values the passing of time, and `ageing` and `cash` give it tomorrow's contracts. For
explained P&L, `earlier` takes trades back to the earlier day, `moves` splits the market's move,
`since` ties the parts to an earlier result, and `parts` reports them.
"""

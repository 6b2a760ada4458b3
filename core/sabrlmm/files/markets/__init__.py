"""Markets from the files that desks keep.

`assemble` runs these steps:

a) `regions` splits a sheet that holds several tables, and `selection` keeps the sheets of the
   wanted day and currency.
b) `layouts` reads each sheet into one shared `Findings`, whose numbers are still as written.
c) `curve_roles`, `past_fixings`, `smiles`, `sabr_nodes` and `cap_quotes` turn those into the parts
   of a market's JSON body, which `draft` holds with the row that each came from.

All of them use `table` for column headings, `captions` for what a file says in words, and `units`
to tell decimals from per cent and basis points.
"""

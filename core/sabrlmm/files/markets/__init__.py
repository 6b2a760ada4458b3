"""Markets from the files that desks keep.

`selection` picks the sheets of the day and the currency that are wanted. Each of `layouts` reads
the sheets that it recognises into one `Findings`, and `assemble` makes a market of those. What a
file says in words, in its name or its titles, is read by `captions`.
"""

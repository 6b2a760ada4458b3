"""What a book will cost in time, memory and reply, judged from its term sheets.

A request is refused as soon as its trades so far pass a limit, and before anything is built. The
rates here were measured on one kind of trade at a time; `python -m benchmarks.limits` checks them.
"""

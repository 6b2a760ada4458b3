"""Reading users' files. No other layer of the library reads or writes anything."""

from sabrlmm.files.ore_portfolio import Portfolio, Skipped, read_ore_portfolio

__all__ = ["Portfolio", "Skipped", "read_ore_portfolio"]

"""From a term sheet to its contract. Every calendar question and past fixing is settled here."""

from sabrlmm.products.resolve.trade import as_short_form, resolve_legs

__all__ = ["as_short_form", "resolve_legs"]

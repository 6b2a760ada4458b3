"""From a term sheet to its contract. Every calendar question and past fixing is settled here."""

from sabrlmm.products.resolve.events import after_exercise, passed_over
from sabrlmm.products.resolve.trade import as_short_form, resolve_legs

__all__ = ["after_exercise", "as_short_form", "passed_over", "resolve_legs"]

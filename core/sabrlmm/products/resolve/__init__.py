"""Turns a `MultiLegTrade` into its contract. All dates and past fixings are settled here.

`trade` runs the steps. `periods` makes each leg's dates, `coupons` and `rates` find what its
coupons read, and `legs` makes its flows. `exercise_dates` and `rights` make the right, and `events`
applies an exercise or an expiry that has already happened.
"""

from sabrlmm.products.resolve.events import after_exercise, passed_over
from sabrlmm.products.resolve.trade import as_short_form, resolve_legs

__all__ = ["after_exercise", "as_short_form", "passed_over", "resolve_legs"]

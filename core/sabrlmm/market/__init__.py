"""Market data: curves, option quotes, conventions, and the schedules that follow from them."""

from sabrlmm.market.conventions import Conventions
from sabrlmm.market.curve import Curve
from sabrlmm.market.from_dict import market_from_dict
from sabrlmm.market.market import Market
from sabrlmm.market.par_curve import ParCurve, ParQuote
from sabrlmm.market.quotes import CapQuote, CmsSpreadQuote, Fixing, SwaptionQuote, SwaptionSabr
from sabrlmm.market.schedule import Schedule, Stub, SwapSchedule
from sabrlmm.market.times import Time

__all__ = [
    "CapQuote",
    "CmsSpreadQuote",
    "Conventions",
    "Curve",
    "Fixing",
    "Market",
    "ParCurve",
    "ParQuote",
    "Schedule",
    "Stub",
    "SwapSchedule",
    "SwaptionQuote",
    "SwaptionSabr",
    "Time",
    "market_from_dict",
]

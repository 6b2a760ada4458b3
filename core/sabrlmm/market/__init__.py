"""Market data: curves, option quotes, conventions, and the schedules that follow from them."""

from sabrlmm.dates.conventions import Conventions
from sabrlmm.dates.indices import RateIndex
from sabrlmm.dates.rules import Stub
from sabrlmm.dates.schedule import Schedule, SwapSchedule
from sabrlmm.dates.times import Time
from sabrlmm.market.cube import CubeNode as CubeNode, build_cube as build_cube
from sabrlmm.market.curve import Curve
from sabrlmm.market.from_dict import market_from_dict, stored_market as stored_market
from sabrlmm.market.history import History
from sabrlmm.market.market import Market
from sabrlmm.market.par_curve import ParCurve
from sabrlmm.market.par_quotes import Instrument as Instrument, ParQuote, night_name as night_name
from sabrlmm.market.plausible import future_notices as future_notices
from sabrlmm.market.quotes import CapQuote, CmsSpreadQuote, Fixing, SwaptionQuote, SwaptionSabr
from sabrlmm.market.to_dict import market_to_dict

__all__ = [
    "CapQuote",
    "CmsSpreadQuote",
    "Conventions",
    "Curve",
    "Fixing",
    "History",
    "Market",
    "ParCurve",
    "ParQuote",
    "RateIndex",
    "Schedule",
    "Stub",
    "SwapSchedule",
    "SwaptionQuote",
    "SwaptionSabr",
    "Time",
    "market_from_dict",
    "market_to_dict",
]

"""A market's CMS spread quotes, each as both a vol and a correlation.

With a and b the ATM normal vols of the two swaptions, either quote gives the other by

    spread vol^2 = a^2 + b^2 - 2 correlation a b
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError
from sabrlmm.market.market import Market
from sabrlmm.market.quotes import CmsSpreadQuote


@dataclass(frozen=True, kw_only=True, eq=False)
class SpreadNode:
    """The `quotes` on one spread at one expiry, of which the first is the nearest to the money.

    `vol` is at the money, and `legs` are the ATM normal vols of the two swaptions. Times are in
    years. `offsets` has each quote's, once the spread's mean is known; `moneyness` and `ratios`
    then say how far the smile is from its copula's.
    """

    quotes: tuple[CmsSpreadQuote, ...]
    expiry: float
    tenors: tuple[float, float]
    legs: tuple[float, float]
    vol: float
    correlation: float
    offsets: tuple[float, ...] = (0.0,)
    moneyness: tuple[float, ...] = ()
    ratios: tuple[float, ...] = ()

    @property
    def quote(self) -> CmsSpreadQuote:
        return self.quotes[0]

    @property
    def has_smile(self) -> bool:
        return not self.quotes[-1].is_atm

    @property
    def pair(self) -> tuple[float, float]:
        """The tenors, the longer first."""
        return max(self.tenors), min(self.tenors)

    @property
    def name(self) -> str:
        return f"the {self.quote.long_tenor}-{self.quote.short_tenor} spread at {self.quote.expiry}"


def build_spreads(market: Market, atm_vol: Callable[[float, float], float]) -> list[SpreadNode]:
    """A node for each quoted expiry and pair. `atm_vol(expiry, tenor)` is a swaption's vol."""
    nodes, together = [], dict[tuple[float, ...], list[tuple[int, CmsSpreadQuote]]]()
    for index, quote in enumerate(market.cms_spread_quotes):
        place = (
            market.time(quote.expiry),
            *map(nominal_years, (quote.long_tenor, quote.short_tenor)),
        )
        together.setdefault(tuple(round(x, 6) for x in place), []).append((index, quote))
    for own in together.values():
        own.sort(key=lambda each: (not each[1].is_atm, abs(each[1].strike_offset or 1.0)))
        (index, quote), expiry = own[0], market.time(own[0][1].expiry)
        tenors = nominal_years(quote.long_tenor), nominal_years(quote.short_tenor)
        long, short = (atm_vol(expiry, tenor) for tenor in tenors)
        vol, correlation = quote.normal_vol, quote.correlation
        if vol is None:
            assert correlation is not None
            vol = spread_vol(long, short, correlation)
        elif vol > 2.0 * (long + short):
            detail = (
                f"{vol:g} is far above the {long + short:.4g} that its two swaptions allow: "
                "give a decimal, such as 0.004 for 40 bp"
            )
            raise InputError(detail, "cms_spread_quotes", index, "normal_vol")
        if correlation is None:
            correlation = implied_correlation(long, short, vol)
        nodes.append(
            SpreadNode(
                quotes=tuple(each for _, each in own),
                expiry=expiry,
                tenors=tenors,
                legs=(long, short),
                vol=vol,
                correlation=correlation,
            )
        )
    return nodes


def spread_vol(long: float, short: float, correlation: float) -> float:
    """A correlation beyond 1, as a quote's vol can imply, gives that vol back."""
    return math.sqrt(max((long - short) ** 2 + 2.0 * (1.0 - correlation) * long * short, 0.0))


def implied_correlation(long: float, short: float, vol: float) -> float:
    return (long**2 + short**2 - vol**2) / max(2.0 * long * short, 1e-300)

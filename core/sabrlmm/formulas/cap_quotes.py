"""A market's cap quotes, cleaned, as flat normal vols by maturity.

A cap's flat vol is the one vol at which its caplets add up to its price. A lognormal quote becomes
the normal vol that gives the same price:

    sum of w_i Bachelier(F_i, K, T_i, normal vol) = sum of w_i Black(F_i, K, T_i, quoted vol)

with the weights, forwards and times of `caplets`, and any shift added to Black's F_i and K. A
*slipped* quote is one that stands out from its neighbours in maturity and strike, as a typing error
does; `market.vol_table` finds those.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError, Notice
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.market import CapQuote, Market, Schedule, Time
from sabrlmm.market.vol_table import VolTable
from sabrlmm.products.shapes import ResolvedCap
from sabrlmm.products.vanilla import resolve_cap
from sabrlmm.sabr.quotes import NormalQuotes, check_units

# A flat normal vol above this is taken for a bad quote.
_WILD_VOL = 0.15


@dataclass(frozen=True, kw_only=True, eq=False)
class CapNode(NormalQuotes):
    """The quotes of one maturity and period. `expiry` is that maturity, in years from today.

    A slipped quote has a weight of 0, and is too high by its `excess`.
    """

    period: float
    maturity_label: Time
    terms: ResolvedCap
    caplets: Caplets
    strikes: FloatArray
    excess: FloatArray | float = 0.0

    @property
    def name(self) -> str:
        return _name(self.maturity_label)


@dataclass(frozen=True, kw_only=True, eq=False)
class CapSurface:
    """A market's cleaned cap quotes. `nodes` are in order of period, and then of maturity."""

    nodes: tuple[CapNode, ...]
    warnings: tuple[Notice, ...]


def build_caps(market: Market) -> CapSurface:
    """Cleans a market's cap quotes.

    Raises InputError for a mistake of units. Any other bad quote gets a warning.
    """
    for vol_type in ("normal", "lognormal"):
        vols = [quote.vol for quote in market.cap_quotes if quote.vol_type == vol_type]
        check_units(vols, vol_type, "cap_quotes")
    # a) Group the quotes by the cap that they are on.
    groups: dict[tuple[float, float], tuple[Schedule, list[CapQuote]]] = {}
    for quote in market.cap_quotes:
        schedule = market.cap_schedule(quote)
        period = nominal_years(quote.period or market.floating_period())
        key = round(period, 6), round(float(schedule.end[-1]), 6)
        groups.setdefault(key, (schedule, []))[1].append(quote)
    # b) Convert each group to normal vols, and drop any quote that has no plausible price.
    nodes, warnings = [], []
    for (period, _), (schedule, quotes) in sorted(groups.items()):
        node, notices = _node(market, schedule, period, quotes)
        if node is not None:
            nodes.append(node)
        warnings += notices
    # c) Mark the slipped quotes.
    for period in sorted({node.period for node in nodes}):
        warnings += _mark_slips(nodes, period)
    return CapSurface(nodes=tuple(nodes), warnings=tuple(warnings))


def _name(maturity: Time) -> str:
    return f"cap to {maturity:.10g}" if isinstance(maturity, float) else f"cap to {maturity}"


def _node(
    market: Market, schedule: Schedule, period: float, quotes: list[CapQuote]
) -> tuple[CapNode | None, list[Notice]]:
    terms = resolve_cap(market, schedule, market.compounded, lambda forward: forward)
    caplets, label = Caplets.of(market, terms), quotes[0].maturity
    vols, notices = {}, []
    for quote in quotes:
        strike = terms.forward if quote.strike is None else quote.strike
        try:
            vols[strike] = _normal_vol(caplets.struck_at(strike), quote)
        except InputError as error:
            detail = f"{_name(label)}: dropped the vol at a strike of {strike:.4%}, as {error}"
            notices.append(Notice(code="quote_dropped", detail=detail))
    if not vols:
        return None, notices
    strikes, normal_vols = np.array(sorted(vols.items())).T
    node = CapNode(
        forward=terms.forward,
        expiry=market.time(label),
        offsets=strikes - terms.forward,
        normal_vols=normal_vols,
        weights=np.ones(len(strikes)),
        atm_vol=float(np.interp(terms.forward, strikes, normal_vols)),
        period=period,
        maturity_label=label,
        terms=terms,
        caplets=caplets,
        strikes=strikes,
    )
    return node, notices


def _normal_vol(caplets: Caplets, quote: CapQuote) -> float:
    vol: float | None = quote.vol
    if quote.vol_type == "lognormal":
        if min(caplets.forwards.min(), caplets.strikes[0]) <= -quote.shift:
            raise InputError(f"it or a forward is not above minus the shift of {quote.shift:g}")
        vol = caplets.flat_vol(caplets.value(quote.vol, "lognormal", quote.shift), "normal")
    if not vol or vol > _WILD_VOL or not caplets.value(vol) > 0.0:
        raise InputError(f"{quote.vol:g} gives no plausible price")
    return vol


def _mark_slips(nodes: list[CapNode], period: float) -> list[Notice]:
    """Gives a weight of 0 to each slipped quote among the caps of one period. Changes `nodes`."""
    own = {position: node for position, node in enumerate(nodes) if node.period == period}
    uses = Counter(strike for node in own.values() for strike in node.strikes.tolist())
    # The table has the strikes that most caps share. That leaves out each cap's own ATM strike.
    cells = [
        (position, index, strike)
        for position, node in own.items()
        for index, strike in enumerate(node.strikes.tolist())
        if 2 * uses[strike] > len(own)
    ]
    table = VolTable([(np.log(own[p].expiry + 0.5), 100.0 * strike) for p, _, strike in cells])
    notices = []
    for slip in table.slips([own[position].normal_vols[index] for position, index, _ in cells]):
        position, index, strike = cells[slip.index]
        node = nodes[position]
        slipped = node.strikes == strike
        nodes[position] = replace(
            node,
            weights=np.where(slipped, 0.0, node.weights),
            excess=node.excess + np.where(slipped, slip.excess, 0.0),
        )
        notices.append(slip.notice(f"{node.name}, at {strike:.4%}", node.normal_vols[index]))
    return notices

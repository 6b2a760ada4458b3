"""Options on CMS rates and on spreads between them."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

from sabrlmm.analytic import notices, spread
from sabrlmm.analytic.copula import SpreadLaw
from sabrlmm.analytic.replication import CmsLaw
from sabrlmm.analytic.result import Price
from sabrlmm.errors import Notice
from sabrlmm.market import SwapSchedule
from sabrlmm.model import Model
from sabrlmm.options.vanilla import convert_vol, time_value, vol_from_time_value
from sabrlmm.products import CMS_TAIL, CmsOption, CmsSpreadOption
from sabrlmm.products.cms import ResolvedCms

_TAILS = CMS_TAIL, CMS_TAIL / 2
_PAPER_FORMULA = Notice(
    code="atm_formula",
    detail="the paper's formula uses one vol at every strike, and overstates it as nu^2 T grows; "
    'use formula "smile" to agree with the simulation',
)


class CmsPricer:
    """Prices the CMS trades of one batch. Strikes on one underlying share its law."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._cms_law = lru_cache(maxsize=1024)(partial(CmsLaw.of, model))
        self._spread_laws = lru_cache(maxsize=64)(partial(_spread_laws, model, self._cms_law))

    def price(self, trade: CmsOption | CmsSpreadOption) -> Price:
        model, terms = self.model, trade.resolve(self.model.market)
        model.require_within(terms.expiry, "expiry")
        single = isinstance(trade, CmsOption)
        fields = ("tenor",) if single else ("long_tenor", "short_tenor")
        for swap, field in zip(terms.swaps, fields, strict=False):
            model.require_within(float(swap.fixed.end[-1]), field)
        model.require_within(terms.payment, "payment")
        discount = float(model.market.discount_curve.discount(terms.payment))
        paper = isinstance(trade, CmsSpreadOption) and trade.formula == "paper"

        (mean, value), _ = by_tail = [self._mean_and_time_value(terms, t, paper) for t in _TAILS]
        pv, shortened = (
            trade.notional * discount * (max(terms.sign * (rate - terms.strike), 0.0) + extra)
            for rate, extra in by_tail
        )
        expiry = max(terms.expiry, 0.0)
        vol = float(vol_from_time_value(mean, terms.strike, expiry, value))
        lognormal_vol = float(convert_vol(mean, terms.strike, expiry, vol, to="lognormal"))
        has_lognormal = single and not math.isnan(lognormal_vol)

        warnings = [_PAPER_FORMULA] if paper else []
        if single:
            for swap in terms.swaps:
                warnings += notices.option_notices(model, swap, terms.forward, terms.strike)
            warnings += [] if has_lognormal else [notices.NO_LOGNORMAL_VOL]
        elif terms.swaps:
            warnings += [
                each for swap in terms.swaps for each in notices.extrapolation(model, swap)
            ]
            warnings += notices.default_decay(model)
        return Price(
            id=trade.id,
            pv=pv,
            forward=mean,
            annuity=discount,
            strike=terms.strike,
            normal_vol=vol,
            lognormal_vol=lognormal_vol if has_lognormal else None,
            convexity=mean - terms.forward,
            tail_sensitivity=shortened - pv,
            warnings=tuple(dict.fromkeys(warnings)),
        )

    def _mean_and_time_value(
        self, terms: ResolvedCms, tail: float, paper: bool
    ) -> tuple[float, float]:
        """The rate's mean under the payment measure, and the option out of the money from there."""
        if terms.expiry <= 0:
            return terms.forward, 0.0
        laws = [self._cms_law(swap, terms.payment) for swap in terms.swaps]
        mean = laws[0].mean(tail) - sum(law.mean(tail) for law in laws[1:])
        sign = 1.0 if terms.strike > mean else -1.0
        if len(laws) == 1:
            value = laws[0].option(terms.strike, sign, tail)
        elif paper:
            vol = spread.paper_vol(self.model, terms.swaps)
            value = float(time_value(mean, terms.strike, terms.expiry, vol))
        else:
            value = self._spread_laws(terms.swaps, terms.payment)[tail].option(terms.strike, sign)
        return mean, max(value, 0.0)


def _spread_laws(
    model: Model,
    cms_law: Callable[[SwapSchedule, float], CmsLaw],
    swaps: tuple[SwapSchedule, ...],
    payment: float,
) -> dict[float, SpreadLaw]:
    laws = tuple(cms_law(swap, payment) for swap in swaps)
    return dict(zip(_TAILS, spread.smile_laws(model, swaps, laws, _TAILS), strict=True))

"""The price of a cap or a floor: its intrinsic value, plus each caplet's time value.

    pv = notional x sum of accrual_i P(payment_i) (max(sign (F_i - K), 0) + TV_i)

`sign` is +1 for a cap and -1 for a floor. The source gives each time value TV_i, at that caplet's
own vol. The vols in the result are flat vols, as `caplets` defines them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from sabrlmm.formulas.caplets import Caplets
from sabrlmm.formulas.model_source import ModelSource
from sabrlmm.formulas.result import NO_LOGNORMAL_VOL, Price
from sabrlmm.formulas.source import Source
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products.shapes import (
    CapShape,
)


def price_cap(source: Source[Any], trade: CapShape) -> Price:
    terms = trade.on(source.market)
    source.require_within([(float(terms.schedule.end[-1]), ("maturity",))])
    caplets = Caplets.of(source.market, terms)
    value = float(caplets.weights @ source.caplet_values(caplets, terms))
    lognormal_vol = caplets.flat_vol(value, "lognormal")
    return Price(
        id=trade.id,
        pv=trade.notional * (caplets.intrinsic + value),
        forward=terms.forward,
        annuity=terms.annuity,
        strike=terms.strike,
        normal_vol=caplets.flat_vol(value, "normal"),
        lognormal_vol=lognormal_vol,
        warnings=(NO_LOGNORMAL_VOL,) if lognormal_vol is None else (),
    )


def caplet_pricers(market: Market, trade: CapShape) -> list[Callable[[Model], float]]:
    """For each open caplet, a function from a model to the pv of its time value."""
    terms = trade.on(market)
    caplets = Caplets.of(market, terms)

    def value(caplet: Caplets, model: Model) -> float:
        values = ModelSource(model).caplet_values(caplet, terms)
        return trade.notional * float(caplet.weights @ values)

    return [partial(value, caplets.only(slice(k, k + 1))) for k in range(len(caplets.weights))]

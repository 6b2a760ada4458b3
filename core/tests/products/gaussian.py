"""A model that equals Ho-Lee, and QuantLib's Gaussian model beside it."""

import numpy as np
import QuantLib as ql  # noqa: N813

from sabrlmm.model import Grid, build_model

VOL, SHIFT = 0.01, 0.1


def ho_lee(market, maturity):
    grid = Grid.regular(maturity, "1Y", market)
    bonds = market.discount_curve.discount(grid.times)
    rates = (bonds[:-1] / bonds[1:] - 1) / np.diff(grid.times)
    terms = {"vol": VOL * (1 + rates), "skew": (rates + SHIFT) / (1 + rates)}
    flat = {name: float(values.mean()) for name, values in terms.items()}
    return build_model(
        market, grid, **flat, vol_of_vol=0, correlation_decay=0, shift=SHIFT, local_vol="displaced"
    )


def gsr_bermudan(as_of, rate, start, end, strike, notionals, notice_dates, fees=0.0):
    """A payer on Euribor with annual fixed coupons. The holder pays `fees` as it decides."""
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(as_of)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
    span, rolls = map(ql.Date.from_date, (start, end)), [ql.ModifiedFollowing] * 2
    span = list(span)
    fixed, floating = (
        ql.Schedule(*span, ql.Period(each), ql.TARGET(), *rolls, ql.DateGeneration.Backward, False)
        for each in ("1Y", "6M")
    )
    halves, years = len(floating) - 1, len(fixed) - 1
    swap = ql.NonstandardSwap(
        ql.Swap.Payer, notionals, np.repeat(notionals, 2).tolist(),
        fixed, [strike] * years, ql.Thirty360(ql.Thirty360.BondBasis),
        floating, ql.Euribor6M(curve), [1.0] * halves, [0.0] * halves, ql.Actual360(),
    )  # fmt: skip
    exercise = ql.BermudanExercise([ql.Date.from_date(each) for each in notice_dates])
    if np.any(fees):
        exercise = ql.RebatedExercise(exercise, [-float(each) for each in fees], 0, ql.TARGET())
    option = ql.NonstandardSwaption(swap, exercise)
    model = ql.Gsr(curve, [], [ql.makeQuoteHandle(VOL)], [ql.makeQuoteHandle(0.0)])
    option.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model, 256, 7.0))
    return option.NPV()

"""Prices and Greeks straight from a market's quotes, with no model."""

import datetime
import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from sabrlmm.analytic import price
from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError
from sabrlmm.market import CapQuote, CmsSpreadQuote, Conventions, Curve, Market, SwaptionQuote
from sabrlmm.products import CapFloor, CmsOption, CmsSpreadOption, Swap, Swaption

BP = 1e-4
OFFSETS = (-0.01, -0.005, 0, 0.005, 0.01)
CURVE = Curve.from_zero_rates([1, 5, 30], [0.02, 0.026, 0.03])
SMILES = [
    SwaptionQuote(
        expiry=expiry,
        tenor=f"{tenor}Y",
        vol_type="normal",
        strike_offsets=OFFSETS,
        vols=[level - tenor * BP + 0.03 * x + 4 * x**2 for x in OFFSETS],
    )
    for expiry, level in (("1M", 0.007), ("1Y", 0.0095), ("5Y", 0.009))
    for tenor in (2, 10)
]
CAPS = [
    CapQuote(maturity=f"{years}Y", strike=strike, vol_type="normal", vol=vol + 0.02 * (strike or 0))
    for years, vol in ((2, 0.007), (3, 0.008), (5, 0.0085))
    for strike in (0.01, None, 0.04)
]
MARKET = Market(
    as_of=datetime.date(2026, 1, 15),
    conventions=Conventions.named("EUR-EURIBOR-6M"),
    discount_curve=CURVE,
    swaption_quotes=SMILES,
    cap_quotes=CAPS,
    cms_spread_quotes=[
        CmsSpreadQuote(expiry="1Y", long_tenor="10Y", short_tenor="2Y", normal_vol=0.004),
        CmsSpreadQuote(expiry="5Y", long_tenor="10Y", short_tenor="2Y", correlation=0.8),
    ],
)
SPREAD = CmsSpreadOption(expiry="1Y", long_tenor="10Y", short_tenor="2Y", side="call", strike=0.005)


def codes(result):
    return {warning.code for warning in result.warnings}


def own_share(trade, **node):
    vega = price(MARKET, [trade], greeks=["vega"]).book.greeks.vega
    own = [n for n in vega if all(getattr(n, k) == pytest.approx(v) for k, v in node.items())]
    return sum(n.value for n in own) / sum(abs(n.value) for n in vega)


@pytest.mark.parametrize("quote", SMILES, ids=lambda quote: f"{quote.expiry}x{quote.tenor}")
def test_a_quoted_swaption_returns_its_quote_and_has_its_vega_there(quote):
    terms = {"expiry": quote.expiry, "tenor": quote.tenor, "side": "payer"}
    trades = [Swaption(**terms, strike_offset=x) for x in OFFSETS]
    expiry = MARKET.time(quote.expiry)
    for result, vol in zip(price(MARKET, trades), quote.vols, strict=True):
        deviation = vol * math.sqrt(expiry)
        value = ql.bachelierBlackFormula(ql.Option.Call, result.strike, result.forward, deviation)
        assert result.pv == pytest.approx(result.annuity * value, rel=1e-9)
        assert not result.warnings
    assert own_share(trades[2], expiry=expiry, tenor=nominal_years(quote.tenor)) > 0.999


@pytest.mark.parametrize("quote", CAPS, ids=lambda quote: f"{quote.maturity}@{quote.strike}")
def test_a_quoted_cap_is_worth_what_quantlib_makes_of_its_flat_vol(quote):
    strike = {"strike": quote.strike} if quote.strike else {"strike_offset": 0}
    trade = CapFloor(start="6M", maturity=quote.maturity, side="cap", **strike)
    (result,) = price(MARKET, [trade])
    assert result.normal_vol == pytest.approx(quote.vol, abs=0.001 * BP)
    assert own_share(trade, instrument="cap", expiry=MARKET.time(quote.maturity)) > 0.999

    today, days = ql.Date(15, 1, 2026), [0, 365, 1825, 10950]
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        factors = CURVE.discount(np.divide(days, 365)).tolist()
        curve = ql.DiscountCurve([today + day for day in days], factors, ql.Actual365Fixed())
        handle, rule = ql.YieldTermStructureHandle(curve), ql.ModifiedFollowing
        spot = ql.TARGET().advance(today, 2, ql.Days)
        span = spot + ql.Period("6M"), spot + ql.Period(quote.maturity), ql.Period("6M")
        dates = ql.Schedule(*span, ql.TARGET(), rule, rule, ql.DateGeneration.Backward, False)
        cap = ql.Cap(ql.IborLeg([1], dates, ql.Euribor6M(handle)), [result.strike])
        cap.setPricingEngine(ql.BachelierCapFloorEngine(handle, ql.makeQuoteHandle(quote.vol)))
        assert result.pv == pytest.approx(cap.NPV(), rel=1e-6)


def test_a_spread_option_returns_its_quote_at_the_money():
    (first,) = price(MARKET, [SPREAD])
    (result,) = price(MARKET, [replace(SPREAD, strike=first.forward)])
    assert result.normal_vol == pytest.approx(0.004, abs=0.05 * BP)
    assert not result.warnings
    (other,) = price(MARKET, [replace(SPREAD, short_tenor="5Y")])
    assert "default_correlation" in codes(other)


def test_cms_convexity_on_a_flat_smile_is_the_closed_form():
    flat = SwaptionQuote(expiry=5, tenor=10, vol_type="normal", vols=[0.008])
    market = Market(discount_curve=Curve.flat(math.log(1.03)), swaption_quotes=[flat])
    (result,) = price(market, [CmsOption(expiry=5, tenor=10, side="call", strike_offset=0)])
    discounts = 1.03 ** -np.arange(1, 11)
    duration = np.arange(1, 11) @ discounts / discounts.sum() / 1.03
    assert result.convexity == pytest.approx(duration * 0.008**2 * 5, rel=0.01)


def test_greeks_are_the_changes_from_moving_the_quotes():
    trades = [
        Swap(start="1Y", maturity="6Y", side="payer", strike=0.03),
        Swaption(expiry="3Y", tenor="5Y", side="receiver", strike=0.025),
        CapFloor(start="1Y", maturity="4Y", side="floor", strike=0.02),
        CmsOption(expiry="2Y", tenor="10Y", side="call", strike=0.035),
        replace(SPREAD, expiry="5Y"),
    ]

    def change(move):
        up, down = (np.array([each.pv for each in price(move(x), trades)]) for x in (0.1, -0.1))
        return (up - down) / 0.2

    def vols(x):
        smiles = [replace(quote, vols=np.add(quote.vols, x * BP)) for quote in SMILES]
        caps = [replace(quote, vol=quote.vol + x * BP) for quote in CAPS]
        return replace(MARKET, swaption_quotes=smiles, cap_quotes=caps)

    def correlation(x):
        first, last = MARKET.cms_spread_quotes
        return replace(MARKET, cms_spread_quotes=[first, replace(last, correlation=0.8 + x / 100)])

    moves = {"delta": lambda x: MARKET.bumped(x * BP), "vega": vols, "correlation": correlation}
    risks = price(MARKET, trades, greeks=list(moves)).results
    for name, move in moves.items():
        totals = [risk.greeks.totals[name].value for risk in risks]
        assert np.array(totals) == pytest.approx(change(move), rel=0.02, abs=1e-9), name


def test_what_the_quotes_do_not_cover_is_said():
    beyond = Swaption(expiry="20Y", tenor="10Y", side="payer", strike_offset=0)
    cap = CapFloor(start="6M", maturity="10Y", side="cap", strike=0.03)
    swaption, long_cap = price(MARKET, [beyond, cap])
    assert "cube_extrapolated" in codes(swaption)
    assert "caps_extrapolated" in codes(long_cap)
    assert "no_cap_quotes" in codes(price(replace(MARKET, cap_quotes=()), [cap])[0])
    swap = Swap(start=1, maturity=5, side="payer", strike_offset=0)
    unpriced, linear = price(Market(discount_curve=CURVE), [beyond, swap])
    assert "no swaption quote" in unpriced.error
    assert linear.pv == pytest.approx(0, abs=1e-15)


def test_cap_vols_in_basis_points_are_refused():
    market = replace(MARKET, cap_quotes=[replace(quote, vol=quote.vol / BP) for quote in CAPS])
    with pytest.raises(InputError, match="cap_quotes"):
        price(market, [SPREAD])

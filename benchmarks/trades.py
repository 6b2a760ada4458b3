"""The trades that the benchmarks price."""

from sabrlmm import products as p

SWAPTION = p.Swaption(id="5y x 10y payer", expiry=5, tenor=10, side="payer", strike=0.04)
BERMUDAN_10Y, BERMUDAN_30Y = (
    p.BermudanSwaption(
        id=f"{years}y Bermudan payer", first_exercise=1, maturity=years, side="payer", strike=0.04
    )
    for years in (10, 30)
)
RECEIVER_30Y = p.BermudanSwaption(
    id="30y Bermudan receiver", first_exercise=1, maturity=30, side="receiver", strike=0.035
)
CALLABLE_SPREAD = p.StructuredSwap(
    id="20y callable 10y-2y swap",
    start=0,
    maturity=20,
    side="payer",
    coupon=p.CmsSpreadCoupon(
        long_tenor=10,
        short_tenor=2,
        long_gearing=4,
        short_gearing=4,
        spread=0.025,
        floor=0,
        cap=0.08,
    ),
    call=p.CallRight(party="payer", first_call=1),
)
TARN = p.StructuredSwap(
    id="15y TARN",
    start=0,
    maturity=15,
    side="receiver",
    coupon=p.InverseFloatingCoupon(strike=0.11, gearing=2),
    target=p.Target(level=0.15),
)
CALLABLE_RANGE = p.StructuredSwap(
    id="10y callable CMS range",
    start=0,
    maturity=10,
    side="receiver",
    coupon=p.RangeAccrualCoupon(rate=0.06, tenor=10, lower=0.02, upper=0.05),
    call=p.CallRight(party="payer", first_call=1),
)


def steepener(years=10, gearing=4):
    gearings = {"long_gearing": gearing, "short_gearing": gearing}
    return p.StructuredSwap(
        start=0,
        maturity=years,
        side="receiver",
        form="note",
        coupon=p.CmsSpreadCoupon(long_tenor=10, short_tenor=2, spread=0.04, floor=0, **gearings),
        call=p.CallRight(party="payer", first_call=1),
    )


# What a front end keeps current: a steepener that is solved for par, a Bermudan and 28 vanillas.
SCREEN = [
    steepener(),
    BERMUDAN_30Y,
    *(
        p.Swaption(expiry=expiry, tenor=tenor, side="payer", strike=0.04)
        for expiry in (0.5, 1, 2, 3, 5, 7, 10)
        for tenor in (2, 5, 10, 20)
    ),
]
SCREEN_OPTIONS = {"solve": {"pointer": "/trades/0/coupon/spread", "price": 1.0}, "pricer": "best"}

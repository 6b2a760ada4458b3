"""The demo of `sabrlmm serve`: calibrate the made-up market and price on it, over HTTP."""

import sys
from dataclasses import replace

from sabrlmm.products import BermudanSwaption, CmsSpreadOption, Swap, Swaption, ZeroBond
from sabrlmm_service.cli._report import figure, fit_summary, progress_bar, table
from sabrlmm_service.cli._servers import link_to
from sabrlmm_service.client import Client, ServiceError
from sabrlmm_service.examples import example_market
from sabrlmm_service.settings import Settings

_NOTIONAL = 1_000_000
_TRADES: list[ZeroBond | Swap | Swaption | CmsSpreadOption | BermudanSwaption] = [
    ZeroBond(id="10y zero bond", maturity=10),
    Swap(id="10y payer swap at 3.5%", start=0, maturity=10, side="payer", strike=0.035),
    Swaption(id="1y x 10y payer, ATM", expiry=1, tenor=10, side="payer", strike_offset=0),
    Swaption(id="5y x 5y payer, ATM+100", expiry=5, tenor=5, side="payer", strike_offset=0.01),
    Swaption(id="10y x 20y receiver, ATM", expiry=10, tenor=20, side="receiver", strike_offset=0),
    CmsSpreadOption(
        id="5y call on 10y-2y, ATM",
        expiry=5,
        long_tenor=10,
        short_tenor=2,
        side="call",
        strike_offset=0,
    ),
    BermudanSwaption(
        id="10y Bermudan payer at 4%", first_exercise=1, maturity=10, side="payer", strike=0.04
    ),
]


def run_demo(settings: Settings, url: str) -> None:
    key = next((key.get_secret_value() for key in settings.api_keys), None)
    trades = [replace(trade, notional=_NOTIONAL) for trade in _TRADES]
    print(
        "\nFitting the model to a made-up market of swaptions. The first time takes about 20 s.",
        flush=True,
    )
    # Standard error may carry the service's JSON log, which a program may be reading.
    bar = progress_bar("calibrating") if sys.stderr.isatty() else None
    try:
        with Client(url, api_key=key) as client:
            model = client.calibrate(example_market(), {"maturity": 30}, progress=bar)
            print(fit_summary(model), flush=True)
            analytic, simulated = client.price(model.id, trades), client.simulate(model.id, trades)
    except ServiceError as error:
        sys.exit(f"sabrlmm: the demo failed: {error}")
    rows = (
        [str(exact.id), *(figure(x, 0) for x in (exact.pv, estimate.pv, estimate.std_error))]
        for exact, estimate in zip(analytic.results, simulated.results, strict=True)
    )
    print(f"\nSeven trades, each on a notional of {_NOTIONAL:,}:\n")
    print(table(["", "by formula", "simulated", "std error"], rows))
    print(
        f"\nThe simulation took {simulated.paths:,} paths, and its noise is about one standard "
        "error.\nA Bermudan has no formula, so only the simulation prices it."
    )
    print(f"\nOpen {link_to(url, settings)} to price your own trades, or {url}/docs for the API.")
    where = f"The log is in {settings.log_file}. " if settings.log_file else ""
    print(f"{where}Ctrl-C stops the service.", flush=True)

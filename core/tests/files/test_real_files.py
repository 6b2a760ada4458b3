from dataclasses import replace

import numpy as np
import pytest
from core.tests.files.samples import read

from sabrlmm.calibration import calibrate
from sabrlmm.files import import_market
from sabrlmm.market import market_from_dict
from sabrlmm.market.fixings import OWN
from sabrlmm.model import Grid


def test_an_ore_file_with_steep_long_smiles_reprices_in_simulation(shared_file):
    market = read(shared_file("files/ore_market_sabr_2024-03-19.csv").read_bytes()).market
    market = replace(market, cap_quotes=())  # its 1Y cap conflicts with its 6M x 1Y swaption
    fit = calibrate(market, Grid.regular("30Y", "1Y", market)).fit
    assert fit.rms_error < 1e-4
    assert fit.max_error < 5e-4


@pytest.mark.parametrize("currency", ["eur", "usd"])
def test_ores_market_file_gives_ores_own_curves(shared_file, shared_json, currency):
    files = [shared_file(f"peers/ore/Input/{name}.csv") for name in ("marketdata", "fixings")]
    ours = import_market(*files, currency=currency, futures_month="start").market
    theirs = market_from_dict(shared_json(f"portfolios/{currency}/market.json"))
    pairs = [(ours.discount_curve, theirs.discount_curve)]
    pairs += [(ours.projection_curve, theirs.projection_curve)]
    pairs += [(curve, theirs.index_curves[name]) for name, curve in ours.index_curves.items()]
    assert len(pairs) == (4 if currency == "eur" else 2)
    times = np.arange(2, 30.1, 0.25)
    for one, other in pairs:
        assert np.abs(np.log(one.discount(times) / other.discount(times)) / times).max() < 0.5e-4
    assert set(ours.cap_quotes) == set(theirs.cap_quotes)
    assert set(ours.cms_spread_quotes) == {q for q in theirs.cms_spread_quotes if q.expiry == "1Y"}
    assert len(ours.swaption_quotes) == len(theirs.swaption_quotes)
    assert ours.history.settled(OWN, 0.0) == theirs.history.settled(OWN, 0.0)

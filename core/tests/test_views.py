"""What a quant sees of the library's objects, and what a wrong argument is told."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from core.tests.products.test_dated_cases import market, modelled
from core.tests.risk.test_greeks import BERMUDAN, GRID, SWAPTION, fitted

from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.errors import InputError
from sabrlmm.market import market_from_dict, market_to_dict
from sabrlmm.model import Model
from sabrlmm.simulation import Exposure, Simulation, simulate
from sabrlmm.views.text import label

MARKUP = "<script>"


@pytest.fixture(scope="module")
def model():
    return calibrate(fitted().market, GRID)


@pytest.fixture(scope="module")
def result(model):
    trades = [replace(BERMUDAN, id=MARKUP), SWAPTION]
    options = {"greeks": ["delta", "vega", "theta"], "hedges": True, "flows": True}
    return simulate(model, trades, Simulation(paths=4096), exposure=Exposure(), **options)


def test_reprs_are_short(model, result):
    parts = model.market, model.market.discount_curve, model.grid, model.parameters, model.fit
    for each in (model, *parts, result, result.results[0], result.book.greeks, result.exposure):
        assert len(repr(each)) < 700, each
    assert "rms_miss_bp" in repr(model)


def test_results_are_tables(model, result):
    prices, greeks = result.to_frame(), result.book.greeks
    assert prices["pv"].sum() == pytest.approx(result.total.pv)
    assert prices["vega"].sum() == pytest.approx(greeks.totals["vega"].value)
    ladders = greeks.to_frame().groupby("greek")["value"].sum()
    assert ladders["delta"] == pytest.approx(greeks.delta.to_frame()["value"].sum())
    assert ladders["theta"] == greeks.theta.value
    assert result.results[1].flows.to_frame()["payment_date"].max() == 5
    assert set(result.book.hedges.to_frame()["type"]) == {"swap", "swaption"}
    assert len(result.exposure.to_frame()) == 24
    assert price(model, [SWAPTION]).to_frame()["strike"].tolist() == [0.04]
    quotes = model.fit.to_frame().query("scored == True")
    misses = quotes["simulated_vol"] - quotes["market_vol"]
    assert np.sqrt((misses**2).mean()) == pytest.approx(model.fit.rms_error)


def test_notebooks_show_tables_and_text_stays_text(model, result):
    for each in (model, model.fit, result, result.book.greeks, result.book.hedges):
        assert each._repr_html_().startswith("<table>")
    assert "&lt;script&gt;" in result._repr_html_()


def test_without_pandas_the_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"sabrlmm\[pandas\]"):
        result.to_frame()
    assert "<table>" in result._repr_html_()


def test_plots_hold_the_figures(model, result):
    greeks, node = result.book.greeks, model.fit.nodes[0]
    assert model.fit.plot_smile("1Y", 1).data[0].y == pytest.approx(
        1e4 * np.array(node.market_vols)
    )
    assert model.fit.plot().data[0].z[0][0] == 1e4 * node.rms_error
    assert list(greeks.plot().data[0].y) == [each.value for each in greeks.delta]
    assert greeks.plot("vega").data[0].z[0][0] == greeks.vega[0].value
    assert len(result.exposure.plot().data) == 3
    with pytest.raises(InputError, match="delta or vega"):
        greeks.plot("skew")


def test_a_saved_model_keeps_its_fit_and_its_vegas(model, tmp_path):
    model.save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    assert loaded.fit == model.fit
    before, after = (price(m, [SWAPTION], greeks=["delta", "vega"]).book for m in (model, loaded))
    for greek in ("delta", "vega"):
        values = ([each.value for each in getattr(risk.greeks, greek)] for risk in (before, after))
        assert next(values) == pytest.approx(next(values), rel=1e-6, abs=1e-12)
    for content, advice in (("{", "not a whole saved model"), ('{"format": 99}', "upgrade")):
        (tmp_path / "model.json").write_text(content)
        with pytest.raises(InputError, match=advice):
            Model.load(tmp_path / "model.json")


def test_a_market_goes_to_json_and_back_with_its_par_quotes():
    quotes = [{"type": "swap", "maturity": f"{y}Y", "rate": 0.03 + y / 1000} for y in (1, 3, 20)]
    first = market(forward_curve={"quotes": quotes}, fixings=[{"date": "2026-03-10", "rate": 0.03}])
    for each, has_quotes in (
        (first, True),
        (replace(first, discount_curve=market(rate=0.01).discount_curve), False),
    ):
        body = json.loads(json.dumps(market_to_dict(each)))
        assert ("quotes" in body["forward_curve"]) == has_quotes
        again = modelled(market_from_dict(body))
        assert price(again, [SWAPTION])[0].pv == pytest.approx(
            price(modelled(each), [SWAPTION])[0].pv
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: simulate("db3eed89", [SWAPTION]), "model: this is of type str.*get_model"),
        (lambda m: simulate(m.market, [SWAPTION]), "must be a Model; `calibrate`"),
        (lambda m: simulate(m, SWAPTION), "trades: .*must be a list"),
        (lambda m: simulate(m, [{"type": "swap"}]), "trades/0: dict is not a trade"),
        (lambda m: simulate(m, [SWAPTION], {"paths": 100}), "sabrlmm.simulation.Simulation"),
        (lambda m: simulate(m, [SWAPTION], greeks="delta"), "greeks: .*must be a list"),
        (lambda m: price(None, [SWAPTION]), "must be a Model"),
        (lambda m: calibrate({"discount_curve": {}}), "market_from_dict"),
        (lambda m: calibrate(m.market, 30), "Grid.regular"),
    ],
)
def test_a_wrong_type_is_named(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)


def test_long_work_can_show_a_bar(model, capsys):
    simulate(model, [BERMUDAN], Simulation(paths=4096), progress=True)
    assert "simulating: 100%" in capsys.readouterr().err


def test_times_read_as_labels():
    years = 2.01, 1.5, 0.0849, 7 / 365, 30.03, 1 / 365, 2.37
    assert list(map(label, years)) == ["2Y", "18M", "1M", "1W", "30Y", "1D", "2.37Y"]

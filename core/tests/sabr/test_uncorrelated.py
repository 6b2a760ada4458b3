from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.stats import ncx2, norm

from sabrlmm.errors import InputError
from sabrlmm.options import convert_vol, option_price
from sabrlmm.sabr import UncorrelatedSabr, _complex, batch, tabulate_smile

DATA = Path(__file__).parents[1] / "data"
SMILE = UncorrelatedSabr(forward=0.03, expiry=5, level=0.01, beta=0.5, nu=0.4, shift=0.02)
STRIKES = np.array([-0.01, 0.01, 0.029, 0.03, 0.04, 0.1])
BP = 1e-4


def from_row(row):
    fields = ("forward", "expiry", "alpha", "beta", "nu")
    return UncorrelatedSabr.from_alpha(**{name: row[name] for name in fields})


def test_the_reference_table_to_a_thousandth_of_a_basis_point():
    table = np.genfromtxt(DATA / "uncorrelated_sabr.csv", delimiter=",", names=True)
    vols = [from_row(row).normal_vols(row["strike"]) for row in table]
    values = [from_row(row).time_values(row["strike"]) for row in table]
    assert np.abs(vols - table["normal_vol"]).max() < 0.001 * BP
    assert np.abs(values / table["time_value"] - 1).max() < 1e-4


def test_published_prices(shared_json):
    for case in shared_json("reference/published_uncorrelated_sabr.json")["cases"]:
        expected = case["columns"][case["best_column"]]
        assert from_row(case).calls(case["strikes"]) == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("beta", [-2.5, 0.0, 0.7])
def test_no_vol_of_vol_is_cev(beta):
    smile, power = replace(SMILE, beta=beta, nu=0, shift=0), 1 - beta
    strikes = STRIKES[1:]
    x, y = ((rate**power / (smile.alpha * power)) ** 2 / 5 for rate in (0.03, strikes))
    calls = 0.03 * ncx2.sf(y, 2 + 1 / power, x) - strikes * ncx2.cdf(x, 1 / power, y)
    assert smile.calls(strikes) == pytest.approx(calls, abs=1e-11)


@pytest.mark.parametrize("expiry", [0, 1e-6, 0.003, 30])
def test_far_wings_are_black_and_bachelier_where_prices_underflow(expiry):
    black = replace(SMILE, expiry=expiry, beta=1, nu=0)
    expected = convert_vol(0.03, STRIKES, expiry, 0.2, to="normal", shift=0.02)
    assert black.normal_vols(STRIKES) == pytest.approx(expected, abs=1e-4 * BP)
    bachelier = replace(black, beta=0, local_vol="displaced")
    assert bachelier.normal_vols([-1.0, *STRIKES]) == pytest.approx(0.01, abs=1e-4 * BP)


def test_a_short_expiry_follows_the_geodesic_distance():
    strikes = STRIKES[STRIKES != 0.03]
    distance = 2 * (np.sqrt(strikes + 0.02) - np.sqrt(0.05)) / SMILE.alpha
    expected = 0.4 * (strikes - 0.03) / np.arcsinh(0.4 * distance)
    assert replace(SMILE, expiry=1e-7).normal_vols(strikes) == pytest.approx(expected, rel=1e-7)


def test_a_huge_vol_variance_has_dufresnes_limit():
    """As nu^2 T grows, the integrated variance tends to (alpha / (nu Z))^2 for a normal Z."""
    smile = replace(SMILE, expiry=30, beta=1, nu=4)

    def put(z, strike):
        terms = {"forward": 0.03, "strike": strike, "shift": 0.02, "expiry": 1, "side": "put"}
        return 2 * norm.pdf(z) * option_price(**terms, vol=0.2 / (4 * z), vol_type="lognormal")

    expected = [quad(put, 0, 9, args=(k,), points=[0.01, 0.1], epsabs=1e-13)[0] for k in STRIKES]
    assert smile.puts(STRIKES) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("beta", [-1.5, 0.4, 2.0])
def test_displaced_is_lognormal_on_a_moved_forward(beta):
    base = 0.05 / abs(beta)
    lognormal = replace(SMILE, forward=base, shift=0, beta=1)
    expected = lognormal.time_values(base + np.sign(beta) * (STRIKES - 0.03))
    displaced = replace(SMILE, beta=beta, local_vol="displaced")
    assert displaced.time_values(STRIKES) == pytest.approx(expected, rel=1e-7)


def test_absorbed_normal_sabr_is_free_normal_sabr_less_its_image():
    free = replace(SMILE, beta=0, local_vol="displaced")
    expected = free.calls(STRIKES) - free.calls(STRIKES + 2 * 0.05)
    assert replace(SMILE, beta=0).calls(STRIKES) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "edge", "local_vol"),
    [("beta", 1, "cev"), ("beta", 0, "displaced"), ("nu", 0, "cev"), ("expiry", 0, "cev")],
)
def test_edges_join_their_neighbours(name, edge, local_vol):
    at = replace(SMILE, local_vol=local_vol, **{name: edge})
    for step in (1e-12, 1e-9, 1e-6) + ((-1e-12, -1e-6) if name == "beta" else ()):
        near = replace(at, **{name: edge + step}).normal_vols(STRIKES)
        assert near == pytest.approx(at.normal_vols(STRIKES), abs=0.001 * BP)


@given(
    beta=st.floats(-6, 4),
    nu=st.floats(0, 4),
    expiry=st.floats(0.001, 30),
    level=st.floats(0.0005, 0.04),
    local_vol=st.sampled_from(["cev", "displaced"]),
)
def test_prices_are_free_of_arbitrage(beta, nu, expiry, level, local_vol):
    smile = replace(SMILE, beta=beta, nu=nu, expiry=expiry, level=level, local_vol=local_vol)
    strikes = np.linspace(-0.03, 0.12, 61)
    slopes = np.diff(smile.puts(strikes)) / np.diff(strikes)
    assert np.diff([0, *slopes, 1]).min() > -1e-7


@pytest.mark.parametrize("displaced", [False, True])
def test_batch_gradients_match_differences(displaced):
    points = np.array([[0.01, -2, 0.5], [0.006, 0, 0.3], [0.01, 1, 0.7], [0.02, 3, 0.05]]).T
    offsets, starts = np.tile([-0.06, -0.012, 0, 0.004, 0.015], 4), 5 * np.arange(5)

    def evaluate(parameters):
        terms = 0.05, [0.1, 4, 10, 1], *parameters, offsets, starts
        return batch.normal_vols_and_gradients(*terms, displaced=displaced)

    for column, step in enumerate(np.diag([1e-6, 1e-4, 1e-4])[:, :, None]):
        difference = (evaluate(points + step)[0] - evaluate(points - step)[0]) / (2 * step.sum())
        assert evaluate(points)[1][:, column] == pytest.approx(difference, rel=5e-4, abs=1e-7)


def test_the_level_can_be_solved_for_an_atm_vol():
    assert SMILE.with_atm_vol(0.0123).normal_vols(0.03) == pytest.approx(0.0123, rel=1e-9)


def test_no_vol_or_no_time_leaves_intrinsic_value():
    for smile in (replace(SMILE, level=0), replace(SMILE, expiry=0)):
        assert smile.calls(STRIKES) == pytest.approx(np.maximum(0.03 - STRIKES, 0), abs=0)


def test_a_floor_below_the_barrier_is_worthless_with_a_warning():
    table = tabulate_smile(replace(SMILE, shift=0), [-0.0039, 0.03])
    assert (table.puts[0], table.normal_vols[0], table.lognormal_vols[0]) == (0, 0, None)
    assert table.calls[0] == pytest.approx(0.0339)
    assert [notice.code for notice in table.warnings] == ["strike_below_shift", "no_lognormal_vol"]


@pytest.mark.parametrize(
    ("name", "value"), [("forward", -0.02), ("nu", 40), ("level", -1), ("beta", np.nan)]
)
def test_bad_parameters_are_named(name, value):
    with pytest.raises(InputError) as raised:
        replace(SMILE, **{name: value})
    assert raised.value.field == (name,)


def test_vectorisable_functions_match_numpy():
    rng = np.random.default_rng(1)
    for z in 10 ** rng.uniform(-12, 2, 2000) * np.exp(1j * rng.uniform(-np.pi, np.pi, 2000)):
        assert abs(_complex.sqrt(z) / np.sqrt(z) - 1) < 1e-15
        assert (
            np.abs(np.divide(_complex.exp_and_expm1(z), (np.exp(z), np.expm1(z))) - 1).max() < 1e-12
        )
        if z.real > 0:
            assert abs(_complex.log1p(z) / (2 * np.arctanh(z / (2 + z))) - 1) < 1e-13

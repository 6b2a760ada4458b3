from dataclasses import replace

import numpy as np
import pytest

from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Market, SwaptionQuote, SwaptionSabr, market_from_dict
from sabrlmm.market.cube import build_cube, choose_shift, in_band
from sabrlmm.market.cube_conversion import DEFAULT_BETA, DEFAULT_NU, convert_cube
from sabrlmm.market.cube_range import CubeRange
from sabrlmm.options import option_price
from sabrlmm.sabr import HaganSabr
from sabrlmm.sabr.convert import automatic_shift

BP = 1e-4
OFFSETS = np.array([-200, -100, -50, 0, 50, 100, 200]) * BP


def atm_vol(expiry, tenor):
    return 0.01 - 0.0001 * expiry - 0.00005 * tenor


def made_up(rate=0.03):
    quotes = []
    for expiry in (1, 2, 5, 10, 30):
        for tenor in (1, 2, 5, 10):
            terms = {"forward": 0, "expiry": 0, "beta": 0, "rho": 0.1, "expansion": "normal"}
            smile = HaganSabr(**terms, alpha=atm_vol(expiry, tenor), nu=0.5 / expiry**0.3)
            labels = {"expiry": f"{expiry}Y", "tenor": f"{tenor}Y", "vol_type": "normal"}
            quotes.append(SwaptionQuote(**labels, strike_offsets=OFFSETS, vols=smile.vols(OFFSETS)))
    return Market(discount_curve=Curve.flat(rate), swaption_quotes=quotes)


def with_quote(market, index, **change):
    quotes = list(market.swaption_quotes)
    quotes[index] = replace(quotes[index], **change)
    return replace(market, swaption_quotes=quotes)


def convert(market, local_vol="cev"):
    cube = build_cube(market)
    shift = choose_shift(cube, min(node.forward for node in cube.nodes))
    return cube, convert_cube(cube, shift, local_vol)


def misses(cube, converted):
    return {
        (node.expiry, node.tenor): np.abs(
            smile.normal_vols(node.forward + node.offsets) - node.normal_vols
        )[in_band(node)].max()
        for node, smile in zip(cube.nodes, converted.smiles, strict=True)
        if smile
    }


@pytest.mark.parametrize("local_vol", ["cev", "displaced"])
@pytest.mark.parametrize("rate", [-0.007, 0.03, 0.1])
def test_negative_and_high_curves_convert(rate, local_vol):
    cube, converted = convert(made_up(rate), local_vol)
    assert max(misses(cube, converted).values()) < 1 * BP
    assert cube.warnings == converted.warnings == ()
    assert convert(made_up(rate + BP))[1].shift == converted.shift


@pytest.mark.parametrize(
    "name",
    [
        "usd_sofr_2024",
        "usd_sabr_parameters",
        "eur_negative_2016",
        "eur_lognormal",
        "eur_atm_only_2016",
    ],
)
def test_real_markets_convert_within_two_basis_points(shared_json, name):
    cube, converted = convert(market_from_dict(shared_json(f"markets/{name}.json")))
    assert cube.warnings == ()
    worst = misses(cube, converted)
    if name == "usd_sofr_2024":
        # A global search, with shifts from 0 to 50%, finds no smile within 2.3 bp of these.
        assert worst.pop((0.75, 1)) < 2.7 * BP
        assert [each.detail[:21] for each in converted.warnings] == ["expiry 0.75, tenor 1:"]
    assert max(worst.values(), default=0) < 2 * BP
    for node in cube.nodes:
        smile = converted.smile(node.expiry, node.tenor, node.forward)
        assert smile.normal_vols(node.forward) == pytest.approx(node.atm_vol, abs=0.001 * BP)
        assert smile.level < 1.2 * node.atm_vol  # a false optimum has several times the ATM vol


def test_lognormal_quotes_keep_their_prices_unless_at_the_barrier():
    offsets = [-0.04, -0.03, 0, 0.01]
    change = {"vol_type": "lognormal", "strike_offsets": offsets, "vols": [0.9, 0.9, 0.3, 0.27]}
    market = with_quote(made_up(), 0, **change)
    cube, converted = convert(replace(market, swaption_quotes=market.swaption_quotes[:1]))
    node = cube.nodes[0]
    assert [each.code for each in cube.warnings] == ["quote_dropped", "quote_down_weighted"]
    assert node.weights[0] < 0.01
    terms = {
        "forward": node.forward,
        "strike": node.forward + node.offsets,
        "expiry": 1,
        "side": "put",
    }
    black = option_price(**terms, vol=[0.9, 0.3, 0.27], vol_type="lognormal")
    assert option_price(**terms, vol=node.normal_vols, vol_type="normal") == pytest.approx(black)
    assert converted.atm_vol(1, 1) == node.normal_vols[1]


@pytest.mark.parametrize(
    ("vol_type", "vol"), [("normal", 15.0), ("lognormal", 15.0), ("normal", 0.04), ("normal", 1e-4)]
)
@pytest.mark.parametrize("index", [0, 9, 19])
def test_a_wild_node_is_named_and_harms_no_other(vol_type, vol, index):
    cube, converted = convert(with_quote(made_up(), index, vol_type=vol_type, vols=[vol] * 7))
    quote, [notice] = made_up().swaption_quotes[index], cube.warnings
    assert notice.code == "wild_node"
    assert notice.detail.startswith(f"expiry {quote.expiry}, tenor {quote.tenor}:")
    clean = convert_cube(build_cube(made_up()), converted.shift).smiles
    assert converted.smiles == (*clean[:index], None, *clean[index + 1 :])
    node = cube.nodes[index]
    assert converted.atm_vol(node.expiry, node.tenor) == pytest.approx(
        atm_vol(node.expiry, node.tenor), rel=0.05 if index == 0 else 0.2
    )


@pytest.mark.parametrize("position", [0, 3, 5])
def test_one_wild_quote_is_dropped_and_its_node_kept(position):
    vols = list(made_up().swaption_quotes[5].vols)
    vols[position] = 15.0
    cube, converted = convert(with_quote(made_up(), 5, vols=vols))
    assert [each.code for each in cube.warnings] == ["wild_quote"]
    assert converted.atm_vol(2, 2) == pytest.approx(atm_vol(2, 2), abs=0.2 * BP)


@pytest.mark.parametrize(
    ("vol_type", "vol", "hint"),
    [
        ("normal", 92, "basis points"),
        ("normal", 0.2, "lognormal vols"),
        ("lognormal", 35, "per cent"),
        ("lognormal", 0.0092, "normal vols"),
    ],
)
def test_a_mistake_of_units_is_refused(vol_type, vol, hint):
    quotes = [replace(q, vol_type=vol_type, vols=[vol] * 7) for q in made_up().swaption_quotes]
    with pytest.raises(InputError, match=f"units.*{hint}") as raised:
        build_cube(replace(made_up(), swaption_quotes=quotes))
    assert raised.value.field == ("swaption_quotes",)


def test_holes_and_atm_only_nodes_are_interpolated():
    whole = convert(made_up())[1]
    market = with_quote(made_up(), 9, vols=[None] * 7)
    market = with_quote(market, 4, strike_offsets=[0], vols=[atm_vol(2, 1)])
    holed = convert(with_quote(market, 11, vols=[None] * 7))[1]
    for expiry, tenor in ((5, 2), (2, 1), (5, 10), (7.3, 3.5)):
        vols = [
            each.smile(expiry, tenor, 0.03).normal_vols(0.03 + OFFSETS) for each in (whole, holed)
        ]
        assert vols[1][3] == pytest.approx(atm_vol(expiry, tenor), abs=0.001 * BP)
        assert vols[1] == pytest.approx(vols[0], abs=1 * BP)
    assert holed.atm_vol(40, 0.25) == pytest.approx(atm_vol(30, 1))


def test_an_atm_only_cube_states_its_default():
    quote = SwaptionQuote(expiry=1, tenor=1, vol_type="normal", vols=[0.008])
    converted = convert(replace(made_up(), swaption_quotes=[quote]))[1]
    smile = converted.smile(3, 4, 0.03)
    assert (smile.beta, smile.nu) == (DEFAULT_BETA, DEFAULT_NU)
    assert [each.code for each in converted.warnings] == ["default_smile"]


def test_sabr_nodes_are_sampled_or_dropped():
    terms = {"alpha": 0.04, "beta": 0.5, "rho": -0.2, "nu": 0.4, "shift": 0.01}
    good = SwaptionSabr(expiry=2, tenor=5, **terms)
    negative = replace(good, expiry=30, rho=-0.95, nu=1.5)
    cube = build_cube(Market(discount_curve=Curve.flat(0.03), swaption_sabr=[good, negative]))
    [node], [notice] = cube.nodes, cube.warnings
    smile = HaganSabr(forward=node.forward, expiry=2, **terms)
    assert node.normal_vols == pytest.approx(smile.normal_vols(node.forward + node.offsets))
    assert "expansion is negative" in notice.detail


def test_too_small_a_shift_and_no_quotes_are_refused():
    with pytest.raises(InputError, match="shift above"):
        convert_cube(build_cube(made_up(-0.007)), 0.005)
    with pytest.raises(InputError, match="no usable swaption quote"):
        convert_cube(build_cube(Market(discount_curve=Curve.flat(0.03))), 0.0)


def test_the_range_tells_interpolation_from_extrapolation():
    quoted = CubeRange.of(made_up())
    assert quoted.beyond(30.02, 3.3, -0.02) == []
    outside = quoted.beyond(0.5, 12, 0.03)
    assert [phrase.split(" of ")[0] for phrase in outside] == [
        "an expiry",
        "a tenor",
        "a strike offset",
    ]


@pytest.mark.parametrize(("forward", "vol", "slope"), [(0.01, 0.003, 50), (0.045, 0.011, -12)])
def test_the_automatic_shift_suits_a_steep_or_a_negative_skew(forward, vol, slope):
    offsets = vol * np.array([-1.5, -1, -0.5, 0, 0.5, 1, 1.5])
    quotes = [
        {
            "expiry": expiry,
            "tenor": 5,
            "vol_type": "normal",
            "strike_offsets": offsets.tolist(),
            "vols": (vol * np.exp(slope * offsets / 2 + 0.02 * (offsets / vol) ** 2)).tolist(),
        }
        for expiry in (1, 5, 15)
    ]
    curve = {"times": [20], "zero_rates": [forward]}
    cube, converted = convert(
        market_from_dict({"discount_curve": curve, "swaption_quotes": quotes})
    )
    usual = convert_cube(cube, automatic_shift(cube.nodes))
    if slope > 0:  # a calibration bounds beta at 2
        assert converted.smiles[1].beta < 2 < usual.smiles[1].beta
    else:
        assert 2 * misses(cube, converted)[15, 5] < misses(cube, usual)[15, 5]

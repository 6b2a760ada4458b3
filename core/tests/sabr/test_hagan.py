from dataclasses import asdict, replace

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from sabrlmm.errors import InputError
from sabrlmm.sabr import HaganSabr, UncorrelatedSabr, tabulate_smile

SMILE = HaganSabr(forward=0.02, expiry=2, alpha=0.045, beta=0.5, rho=-0.3, nu=0.4, shift=0.02)
STRIKES = np.array([-0.005, 0.01, 0.02, 0.021, 0.06])


@pytest.mark.parametrize(("beta", "rho"), [(0, 0.6), (0.5, -0.3), (1, -0.95)])
def test_the_lognormal_expansion_matches_quantlib(beta, rho):
    smile = replace(SMILE, alpha=0.009 / 0.04**beta, beta=beta, rho=rho)
    terms = 0.02, 2, smile.alpha, beta, 0.4, rho, 0.02
    expected = [ql.shiftedSabrVolatility(strike, *terms) for strike in STRIKES]
    assert smile.vols(STRIKES) == pytest.approx(expected, rel=1e-12)


def test_published_vols(shared_json):
    for case in shared_json("reference/published_hagan.json")["cases"]:
        fields = {name: case[name] for name in asdict(SMILE) if name != "expansion"}
        vols = HaganSabr(**fields, expansion=case["vol_type"]).vols(case["strikes"])
        size, kind = case["tolerance_in_source"].split()
        assert vols == pytest.approx(case["vols"], **{kind: float(size)})


@pytest.mark.parametrize("expansion", ["normal", "lognormal"])
def test_both_expansions_are_near_the_exact_smile_at_a_short_expiry(expansion):
    hagan = replace(SMILE, rho=0, expiry=0.1, expansion=expansion)
    terms = {name: getattr(hagan, name) for name in ("forward", "expiry", "alpha", "beta", "nu")}
    exact = UncorrelatedSabr.from_alpha(**terms, shift=0.02)
    strikes = [0.015, 0.02, 0.025]
    assert hagan.normal_vols(strikes) == pytest.approx(exact.normal_vols(strikes), abs=1e-6)


@pytest.mark.parametrize("expansion", ["normal", "lognormal"])
def test_limits_are_continuous(expansion):
    smile = replace(SMILE, expansion=expansion)
    near = smile.normal_vols([0.02 - 1e-12, 0.02, 0.02 + 1e-12])
    assert near == pytest.approx(near[1], rel=1e-10)
    for name, edge, beside in (("nu", 0, 1e-9), ("beta", 1, 1 - 1e-9), ("expiry", 0, 1e-9)):
        vols = [replace(smile, **{name: x}).normal_vols(STRIKES) for x in (edge, beside)]
        assert vols[0] == pytest.approx(vols[1], rel=1e-7)
    assert tabulate_smile(replace(smile, alpha=0), [0.01]).calls == [0.01]


def test_a_negative_expansion_is_an_error():
    smile = replace(SMILE, alpha=0.01, beta=0, rho=-0.95, nu=1.5, expiry=20, expansion="normal")
    with pytest.raises(InputError, match="expansion is negative"):
        tabulate_smile(smile, [0.02])


def test_a_negative_density_is_warned_of():
    long_dated = replace(SMILE, expiry=25, shift=0, alpha=0.05)
    assert [each.code for each in tabulate_smile(long_dated, [0.02]).warnings] == [
        "negative_density"
    ]
    assert tabulate_smile(replace(SMILE, expiry=0.5), STRIKES).warnings == ()


def test_only_the_normal_expansion_at_beta_zero_passes_the_barrier():
    free = replace(SMILE, forward=-0.002, shift=0, alpha=0.005, beta=0, nu=0, expansion="normal")
    assert tabulate_smile(free, [-0.0039]).normal_vols == pytest.approx([0.005])
    with pytest.raises(InputError, match=r"shift above 0\.0039"):
        replace(SMILE, shift=0).vols([-0.0039])


@pytest.mark.parametrize(("name", "value"), [("rho", 1), ("rho", -1), ("beta", 1.2), ("nu", -1)])
def test_bad_parameters_are_named(name, value):
    with pytest.raises(InputError) as raised:
        replace(SMILE, **{name: value})
    assert raised.value.field == (name,)

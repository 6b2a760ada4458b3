"""The exact SABR formula beside PyFENG, and conversion beside QuantLib's SABR fit.

    python -m benchmarks.sabr [PART ...] [--market MARKET.json]

Times are the best of several runs, in process CPU time, from Python, on one core. PyFENG is
optional: pip install pyfeng statsmodels.
"""

import time
import timeit
from pathlib import Path

import numpy as np
import QuantLib as ql  # noqa: N813

from benchmarks.common import BP, AbsentError, on_avx2_and_host, read_market
from benchmarks.parts import Table, accuracy, beside_peer, main, speed
from sabrlmm.market.cube import build_cube
from sabrlmm.options import convert_vol
from sabrlmm.sabr import QuotedSmile, UncorrelatedSabr, convert_smiles

REFERENCE = Path(__file__).parents[1] / "core/tests/data/uncorrelated_sabr.csv"
QUANTLIB_FITS = {"its defaults": False, "beta fixed": True}


def seconds(work, number):
    work()
    return min(timeit.repeat(work, timer=time.process_time, number=number, repeat=7)) / number


@accuracy("exact")
def exact():
    """The exact formula against two separate quadratures"""
    table = np.genfromtxt(REFERENCE, delimiter=",", names=True)
    names = "forward", "expiry", "alpha", "beta", "nu"
    vols = [
        UncorrelatedSabr.from_alpha(**{name: row[name] for name in names}).normal_vols(
            row["strike"]
        )
        for row in table
    ]
    row = len(table), BP * np.abs(vols - table["normal_vol"]).max()
    yield Table("exact", {"Reference vols": "{}", "Worst error": "{:.5f}"}, [row])


@speed("smiles")
def smiles():
    """A smile of 15 strikes by the exact formula, beside PyFENG"""
    try:
        import pyfeng
    except ImportError:
        raise AbsentError("`pip install pyfeng statsmodels`") from None
    peer, rows = pyfeng.SabrMixtureChoi(sigma=0.006, vov=0.3, rho=0.0, beta=0.35), []
    strikes = np.linspace(0.005, 0.019, 15)
    for expiry in (1.0, 5.0, 14.5):
        smile = UncorrelatedSabr.from_alpha(
            forward=0.013, expiry=expiry, alpha=0.006, beta=0.35, nu=0.3
        )
        ours = seconds(lambda smile=smile: smile.calls(strikes), 500)
        theirs = seconds(lambda expiry=expiry: peer.price(strikes, 0.013, expiry), 10)
        rows.append((expiry, 1e6 * ours, 1e6 * theirs, beside_peer(theirs / ours, theirs < ours)))
    times = dict.fromkeys(("sabrlmm", "PyFENG"), "{:,.0f} \N{MICRO SIGN}s")
    yield Table("smiles", {"Expiry": "{:g}y"} | times | {"Our speed over PyFENG's": ""}, rows)


def quantlib_fit(node, shift, fixed_beta):
    """From the ATM vol and beta 0.5, with QuantLib's own defaults for all else."""
    strikes = node.forward + node.offsets
    terms = node.forward, strikes, node.expiry, node.normal_vols
    vols = convert_vol(*terms, to="lognormal", shift=shift)
    arrays = ql.Array(strikes.tolist()), ql.Array(vols.tolist())
    alpha = node.atm_vol / (node.forward + shift) ** 0.5
    start = node.expiry, node.forward, alpha, 0.5, 0.4, 0.0
    fixed, defaults = (False, fixed_beta, False, False), (True, None, None, 0.002, False, 50)
    return lambda: ql.SABRInterpolation(*arrays, *start, *fixed, *defaults, shift)


def quoted_smiles(path):
    """The nodes that have a smile, and each as a smile to convert."""
    nodes = [node for node in build_cube(read_market(path)).nodes if len(node.offsets) > 2]
    quoted = [
        QuotedSmile(
            forward=node.forward,
            expiry=node.expiry,
            vol_type="normal",
            strike_offsets=node.offsets.tolist(),
            vols=node.normal_vols.tolist(),
        )
        for node in nodes
    ]
    return nodes, quoted


@accuracy("converted")
def converted(path):
    """How far each converted smile is from its quotes, at its worst strike in the band"""
    misses = BP * np.array([fit.band_error for fit in convert_smiles(quoted_smiles(path)[1])])
    row = len(misses), np.median(misses), misses.max(), np.sum(misses > 2)
    columns = {"Smiles": "{}", "Median miss": "{:.2f}", "Worst": "{:.2f}"}
    yield Table("converted", columns | {"Smiles missed by over 2 bp": "{}"}, [row])


def conversion_seconds(path):
    nodes, quoted = quoted_smiles(path)
    shift = convert_smiles(quoted)[0].shift
    times = {"ours": seconds(lambda: convert_smiles(quoted), 3)}
    for name, fixed_beta in QUANTLIB_FITS.items():
        peers = [quantlib_fit(node, shift, fixed_beta) for node in nodes]
        times[name] = seconds(lambda peers=peers: [fit() for fit in peers], 1)
    return times


@speed("conversion", "beside_hagan_fit")
def conversion(path):
    """Converting every smile, beside QuantLib's fit of Hagan to the same quotes"""
    both = on_avx2_and_host(conversion_seconds, path)
    names = {"ours": "sabrlmm"} | {name: f"QuantLib, {name}" for name in QUANTLIB_FITS}
    rows = [(label, *(1e3 * x[name] for x in both)) for name, label in names.items()]
    columns = {"Fitting every smile": "", "AVX2": "{:.1f} ms", "Host": "{:.1f} ms"}
    yield Table("conversion", columns, rows)
    rows = [
        (name, *(beside_peer(x[name] / x["ours"], x[name] < x["ours"]) for x in both))
        for name in QUANTLIB_FITS
    ]
    columns = {"Our speed over QuantLib's, with": "", "AVX2": "", "Host": ""}
    yield Table("beside_hagan_fit", columns, rows)


if __name__ == "__main__":
    main(__doc__)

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

from benchmarks.common import read_market, run_sections
from sabrlmm.market.cube import build_cube
from sabrlmm.options import convert_vol
from sabrlmm.sabr import QuotedSmile, UncorrelatedSabr, convert_smiles

REFERENCE = Path(__file__).parents[1] / "core/tests/data/uncorrelated_sabr.csv"


def seconds(work, number):
    work()
    return min(timeit.repeat(work, timer=time.process_time, number=number, repeat=7)) / number


def accuracy(_):
    """The exact formula against two separate quadratures"""
    table = np.genfromtxt(REFERENCE, delimiter=",", names=True)
    names = "forward", "expiry", "alpha", "beta", "nu"
    vols = [
        UncorrelatedSabr.from_alpha(**{name: row[name] for name in names}).normal_vols(
            row["strike"]
        )
        for row in table
    ]
    worst = 1e4 * np.abs(vols - table["normal_vol"]).max()
    print(f"Exact formula, {len(table)} reference vols: worst error {worst:.5f} bp")


def smiles(_):
    """A smile by the exact formula, beside PyFENG"""
    try:
        import pyfeng
    except ImportError as error:
        pyfeng = None
        print(f"PyFENG is skipped ({error}): pip install pyfeng statsmodels")
    strikes = np.linspace(0.005, 0.019, 15)
    for expiry in (1.0, 5.0, 14.5):
        smile = UncorrelatedSabr.from_alpha(
            forward=0.013, expiry=expiry, alpha=0.006, beta=0.35, nu=0.3
        )
        ours = seconds(lambda smile=smile: smile.calls(strikes), 500)
        line = f"15 strikes at {expiry:>4g} years: {1e6 * ours:5.1f} us"
        if pyfeng:
            peer = pyfeng.SabrMixtureChoi(sigma=0.006, vov=0.3, rho=0.0, beta=0.35)
            theirs = seconds(
                lambda peer=peer, expiry=expiry: peer.price(strikes, 0.013, expiry), 10
            )
            line += f"; SabrMixtureChoi {1e6 * theirs:6.0f} us, {theirs / ours:.0f} times as long"
        print(line)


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


def conversion(path):
    """Converting every smile, beside QuantLib's fit of Hagan to the same quotes"""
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
    fits, ours = convert_smiles(quoted), seconds(lambda: convert_smiles(quoted), 3)
    misses = np.sort([1e4 * fit.band_error for fit in fits])
    print(
        f"{len(fits)} smiles: {1e3 * ours:.1f} ms. Shift {fits[0].shift:g}; worst misses in the "
        f"band {misses[-1]:.2f} and {misses[-2]:.2f} bp, median {np.median(misses):.2f}"
    )
    for name, fixed_beta in (("free, its default", False), ("fixed", True)):
        peers = [quantlib_fit(node, fits[0].shift, fixed_beta) for node in nodes]
        theirs = seconds(lambda peers=peers: [fit() for fit in peers], 1)
        print(f"QuantLib, beta {name}: {1e3 * theirs:.1f} ms, {theirs / ours:.1f} times as long")


SECTIONS = [accuracy, smiles, conversion]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)

"""The exact SABR formula beside PyFENG, and conversion beside QuantLib's SABR fit.

    python -m benchmarks.sabr [PART ...] [--market MARKET.json]

Times are the best of several runs, in process CPU time, from Python, on one core. PyFENG is
optional: pip install pyfeng statsmodels.
"""

import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import QuantLib as ql  # noqa: N813

from benchmarks.common import read_market, run_sections
from sabrlmm.market.cube import CubeNode, build_cube, in_band
from sabrlmm.options import convert_vol
from sabrlmm.sabr import QuotedSmile, UncorrelatedSabr, convert_smiles

REFERENCE = Path(__file__).parents[1] / "core/tests/data/uncorrelated_sabr.csv"


def seconds(work: Callable[[], object], number: int) -> float:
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


def quantlib_fit(node: CubeNode, shift: float, used: np.ndarray) -> Callable[[], object]:
    """Beta 0.5, from the ATM vol, with QuantLib's own defaults for all else."""
    strikes = node.forward + node.offsets[used]
    terms = node.forward, strikes, node.expiry, node.normal_vols[used]
    vols = convert_vol(*terms, to="lognormal", shift=shift)
    arrays = ql.Array(strikes.tolist()), ql.Array(vols.tolist())
    alpha = node.atm_vol / (node.forward + shift) ** 0.5
    start = node.expiry, node.forward, alpha, 0.5, 0.4, 0.0
    defaults = True, None, None, 0.002, False, 50
    return lambda: ql.SABRInterpolation(
        *arrays, *start, False, True, False, False, *defaults, shift
    )


def conversion(path):
    """Converting every smile, beside QuantLib's fit of Hagan to the same quotes"""
    nodes = [node for node in build_cube(read_market(path)).nodes if len(node.offsets) > 2]
    for name, choose in (("all quotes", lambda node: node.weights > 0), ("the band", in_band)):
        chosen = [(node, choose(node)) for node in nodes if choose(node).sum() > 2]
        quoted = [
            QuotedSmile(
                forward=node.forward,
                expiry=node.expiry,
                vol_type="normal",
                strike_offsets=node.offsets[used].tolist(),
                vols=node.normal_vols[used].tolist(),
            )
            for node, used in chosen
        ]
        fits = convert_smiles(quoted)
        ours = seconds(lambda quoted=quoted: convert_smiles(quoted), 3)
        peers = [quantlib_fit(node, fits[0].shift, used) for node, used in chosen]
        theirs = seconds(lambda peers=peers: [fit() for fit in peers], 1)
        misses = np.sort([1e4 * fit.band_error for fit in fits])
        print(
            f"{len(fits)} smiles, {name}: {1e3 * ours:.1f} ms; SABRInterpolation "
            f"{1e3 * theirs:.1f} ms, {theirs / ours:.1f} times as long. Shift {fits[0].shift:g}; "
            f"worst misses in the band {misses[-1]:.2f} and {misses[-2]:.2f} bp, "
            f"median {np.median(misses):.2f}"
        )


SECTIONS = [accuracy, smiles, conversion]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)

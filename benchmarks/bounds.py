"""The gap between the lower and the upper bound of callable trades.

python -m benchmarks.bounds [--market MARKET.json]
"""

from benchmarks.common import BP, calibrated, run_sections, timed
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD
from sabrlmm.simulation import simulate


def gaps(path):
    """Duality gaps with default settings, in bp of notional"""
    model = calibrated(path)
    for trade in (BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD):
        result, seconds = timed(lambda each=trade: simulate(model, [each], upper_bound=True))
        option, bound = result.results[0].option, result.results[0].upper_bound
        print(
            f"{trade.id:26} option {BP * option.pv:7.1f} ±{BP * option.std_error:.1f}, gap "
            f"{BP * bound.gap:5.2f} ±{BP * bound.gap_std_error:.2f} "
            f"({bound.gap / abs(option.pv):.2%}), {seconds:.0f} s on one core",
            flush=True,
        )


SECTIONS = [gaps]

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)

"""The gap between the lower and the upper bound of callable trades.

python -m benchmarks.bounds [--market MARKET.json]
"""

from benchmarks.common import BP, calibrated
from benchmarks.parts import Table, accuracy, main
from benchmarks.trades import BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD
from sabrlmm.simulation import simulate


@accuracy("gaps")
def gaps(path):
    """Duality gaps with default settings, in bp of notional"""
    model, rows = calibrated(path), []
    for trade in (BERMUDAN_10Y, BERMUDAN_30Y, CALLABLE_SPREAD):
        (result,) = simulate(model, [trade], upper_bound=True)
        option, bound = result.option, result.upper_bound
        sizes = abs(option.pv), option.std_error, bound.gap, bound.gap_std_error
        rows.append((trade.id, *(BP * size for size in sizes), bound.gap / abs(option.pv)))
    columns = {"Trade": "", "The option": "{:,.0f}", "Its standard error": "{:.1f}"}
    columns |= {"Gap": "{:.1f}", "The gap's standard error": "{:.1f}"}
    yield Table("gaps", columns | {"Gap over the option": "{:.2%}"}, rows)


if __name__ == "__main__":
    main(__doc__)

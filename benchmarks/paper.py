"""The paper's experiment: co-terminal swaptions, exact against Hagan's expansion and simulation.

    python -m benchmarks.paper

Forwards are a flat 1.3%, semiannual to 15 years, with beta 0.35 and decay 0.05. Errors are in
points of lognormal vol against the exact formula, within two standard deviations of the forward.
The smiles are drawn in build/benchmarks/paper.png.
"""

from pathlib import Path

import numpy as np

from benchmarks.common import SCRATCH, rms, worst
from benchmarks.parts import Table, accuracy, main
from sabrlmm.calibration import Calibration, calibrate
from sabrlmm.market import Curve, Market, SwaptionQuote
from sabrlmm.model import Grid
from sabrlmm.products import Swaption
from sabrlmm.simulation import Simulation, simulate

TABLE = Path(__file__).parents[1] / "core/tests/data/paper_experiment.csv"
FORWARD, PERIOD, MATURITY = 0.013, 0.5, 15.0
DRAWN_EXPIRIES = (1.0, 3.0, 5.0, 8.0, 11.0, 14.0)


def read_table():
    """The rows within two standard deviations of the forward."""
    table = np.genfromtxt(TABLE, delimiter=",", names=True)
    deviation = table["alpha"] * FORWARD ** table["beta"] * np.sqrt(table["expiry"])
    return table[np.abs(table["strike"] - FORWARD) <= 2 * deviation]


def simulated_vols(table, calibration):
    times = PERIOD * np.arange(1, MATURITY / PERIOD + 1)
    smiles = [table[table["expiry"] == expiry] for expiry in np.unique(table["expiry"])]
    market = Market(
        discount_curve=Curve(times, (1 + PERIOD * FORWARD) ** (-times / PERIOD)),
        fixed_period=PERIOD,
        swaption_quotes=[
            SwaptionQuote(
                expiry=rows["expiry"][0],
                tenor=rows["tenor"][0],
                vol_type="lognormal",
                strike_offsets=(rows["strike"] - FORWARD).round(9),
                vols=rows["exact_vol"],
            )
            for rows in smiles
        ],
    )
    grid = Grid.regular(MATURITY, PERIOD)
    model = calibrate(market, grid, shift=0.0, calibration=calibration)
    trades = [
        Swaption(expiry=row["expiry"], tenor=row["tenor"], strike=row["strike"], side="payer")
        for row in table
    ]
    prices = simulate(model, trades, Simulation(paths=2**19, seed=1)).results
    return np.array([price.lognormal_vol for price in prices])


def draw(table, vols, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6), layout="constrained")
    for axes, expiry in zip(figure.subplots(2, 3).flat, DRAWN_EXPIRIES, strict=True):
        rows = table["expiry"] == expiry
        strikes = 100 * table["strike"][rows]
        axes.plot(strikes, 100 * table["exact_vol"][rows], "k-", label="exact")
        axes.plot(strikes, 100 * table["paper_hagan_vol"][rows], "C3--", label="Hagan")
        axes.plot(strikes, 100 * vols[rows], "C0o", markersize=4, label="simulation")
        axes.set(title=f"{expiry:g}y into {MATURITY - expiry:g}y", xlabel="strike, %")
    figure.axes[0].legend()
    figure.supylabel("lognormal vol, %")
    figure.savefig(path, dpi=80)


@accuracy("paper")
def paper():
    """The paper's co-terminal smiles, in points of lognormal vol from the exact formula"""
    table = read_table()
    vols = {"The paper's Hagan table": table["paper_hagan_vol"]}
    vols["The paper's simulation"] = table["paper_mc_vol"]
    common = {"method": "coterminal", "correlation_decay": 0.05, "vol_mean_reversion": 0.0}
    unpolished = Calibration(**common, mapping="paper", polish=False)
    vols["Our simulation, fitted by the paper's mapping"] = simulated_vols(table, unpolished)
    vols["Our simulation, polished"] = polished = simulated_vols(table, Calibration(**common))
    SCRATCH.mkdir(parents=True, exist_ok=True)
    draw(table, polished, SCRATCH / "paper.png")
    errors = {name: 100 * (own - table["exact_vol"]) for name, own in vols.items()}
    columns = {f"On {len(table)} points": "", "RMS": "{:.3f}", "Worst": "{:.2f}"}
    rows = [(name, rms(own), worst(own)) for name, own in errors.items()]
    yield Table("paper", columns, rows, picture=SCRATCH / "paper.png")


if __name__ == "__main__":
    main(__doc__)

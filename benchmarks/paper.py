"""The paper's experiment: co-terminal swaptions, exact against Hagan's expansion and simulation.

    python -m benchmarks.paper [--paths N] [--figure paper.png]

Forwards are a flat 1.3%, semiannual to 15 years, with beta 0.35 and decay 0.05. Errors are in
points of lognormal vol against the exact formula, within two standard deviations of the forward.
"""

import argparse
from pathlib import Path

import numpy as np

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


def simulated_vols(table, calibration, paths):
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
    model = calibrate(market, grid, shift=0.0, calibration=calibration, threads=2)
    trades = [
        Swaption(expiry=row["expiry"], tenor=row["tenor"], strike=row["strike"], side="payer")
        for row in table
    ]
    prices = simulate(model, trades, Simulation(paths=paths, seed=1)).results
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
    print(f"The figure is in {path}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paths", type=int, default=2**19)
    parser.add_argument("--figure", type=Path, default=Path("paper.png"))
    options = parser.parse_args()
    table = read_table()
    columns = {"the paper's Hagan table": table["paper_hagan_vol"]}
    columns["the paper's simulation"] = table["paper_mc_vol"]
    common = {"method": "coterminal", "correlation_decay": 0.05, "vol_mean_reversion": 0.0}
    for name, mapping, polish in (
        ("the paper's mapping", "paper", False),
        ("refined mapping", "refined", False),
        ("refined mapping, polished", "refined", True),
    ):
        calibration = Calibration(**common, mapping=mapping, polish=polish)
        columns[name] = vols = simulated_vols(table, calibration, options.paths)
    print(f"{len(table)} points, in vol points:{'RMS':>9}{'worst':>7}")
    for name, column in columns.items():
        errors = 100 * (column - table["exact_vol"])
        print(f"{name:28}{np.sqrt(np.mean(errors**2)):7.3f}{np.abs(errors).max():7.2f}")
    draw(table, vols, options.figure)


if __name__ == "__main__":
    main()

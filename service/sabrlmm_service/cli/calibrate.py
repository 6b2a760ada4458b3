"""Calibrate a model to market files, and print its id and how well it fits."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sabrlmm_service.cli._connection import add_connection, connected
from sabrlmm_service.cli._report import BP, fit_summary, matrix, note, progress_bar, warn

if TYPE_CHECKING:
    from sabrlmm_service.client import Client, MarketImported, Model


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("market", nargs="+", type=Path, metavar="FILE", help="CSV, xlsx or JSON")
    parser.add_argument("--json", action="store_true", help="print the API's reply")
    parser.add_argument("--name", help="point this name at the model, as in usd-live")
    add_calibration(parser)
    add_connection(parser)


def add_calibration(parser: argparse.ArgumentParser, maturity: float | None = 30.0) -> None:
    group = parser.add_argument_group("calibration")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        type=_assignment,
        metavar="FIELD=VALUE",
        help="settle what the files leave open, as in --set vol_units=bp",
    )
    group.add_argument(
        "--maturity",
        type=time_in,
        default=maturity,
        help="the grid's, or auto to choose it from the market; default: "
        + (f"{maturity:g}" if maturity else "as far as the trades reach"),
    )
    group.add_argument("--period", type=time_in, default=1.0, help="the grid's; default: 1")
    group.add_argument("--local-vol", choices=["cev", "displaced"], default="cev")
    group.add_argument("--shift", type=float, help="a decimal; default: chosen from the market")
    group.add_argument("--method", choices=["global", "coterminal", "bootstrap"], default="global")
    group.add_argument(
        "--cap-weight", type=float, default=1.0, help="of cap quotes against swaptions; default: 1"
    )
    group.add_argument("--no-polish", action="store_true", help="fit the formulas alone: faster")
    group.add_argument(
        "--warm-start", metavar="MODEL_ID", help="start from an earlier model, or @name"
    )


def run(arguments: argparse.Namespace) -> None:
    with connected(arguments) as client:
        model = calibrated(client, arguments)
        if arguments.name:
            client.set_name(arguments.name, model)
    print(model.model_dump_json(indent=2) if arguments.json else _fit_tables(model))


def imported(
    client: "Client", files: Sequence[Any], arguments: argparse.Namespace
) -> "MarketImported":
    market = client.import_market(*files, **dict(arguments.set))
    for read in market.files:
        units = ", ".join(f"{kind} in {unit}" for kind, unit in read.units.items())
        count = sum(rows.count for rows in read.rows_skipped)
        reasons = read.rows_skipped[0].reason if len(read.rows_skipped) == 1 else "various reasons"
        skipped = count and f"{count} row{'s' * (count > 1)} skipped ({reasons})"
        facts = [
            f"read as {read.layout}" if read.layout else "not read",
            read.vol_type,
            units,
            skipped,
        ]
        name = f"{read.file}, {read.sheet}" if read.sheet else read.file
        note(f"{name}: " + "; ".join(str(fact) for fact in facts if fact))
    return market


def calibrated(client: "Client", arguments: argparse.Namespace) -> "Model":
    return fitted(client, imported(client, arguments.market, arguments), arguments)


def fitted(client: "Client", market: "MarketImported", arguments: argparse.Namespace) -> "Model":
    maturity = None if arguments.maturity == "auto" else arguments.maturity
    settings = {"method": arguments.method, "cap_weight": arguments.cap_weight}
    model = client.calibrate(
        market.id,
        {"maturity": maturity, "period": arguments.period},
        local_vol=arguments.local_vol,
        shift=arguments.shift,
        calibration=settings | {"polish": not arguments.no_polish},
        warm_start=arguments.warm_start,
        progress=progress_bar("calibrating"),
    )
    warn({each.detail: each for each in [*market.warnings, *model.warnings]}.values())
    return model


def _fit_tables(model: "Model") -> str:
    from sabrlmm.views import label

    nodes = sorted(model.fit.nodes if model.fit else [], key=lambda node: node.tenor)
    cells = [(n.expiry, label(n.tenor), BP * n.rms_error) for n in nodes if n.rms_error is not None]
    if not cells:
        return fit_summary(model)
    grid = matrix("", cells, 2)
    return f"RMS error in bp, by expiry (down) and tenor:\n\n{grid}\n\n{fit_summary(model)}"


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError("write FIELD=VALUE, as in vol_units=bp")
    return name, value


def time_in(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text

"""Price a file of trades on a model, or on market files that are calibrated first."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sabrlmm.errors import InputError
from sabrlmm_service.cli._connection import add_connection, connected, refusals
from sabrlmm_service.cli._report import BP, figure, fit_summary, note, progress_bar, table, warn
from sabrlmm_service.cli._servers import positive
from sabrlmm_service.cli.calibrate import add_calibration, calibrated, imported

if TYPE_CHECKING:
    from sabrlmm_service.client import Client, Prices, SimulationResult

_GREEKS = ["delta", "vega", "skew", "smile", "correlation", "gamma"]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trades", type=Path, help="ORE's portfolio XML, CSV or xlsx with a row a trade, or JSON"
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--model", metavar="MODEL_ID", help="as `sabrlmm calibrate` prints it")
    source.add_argument("--market", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--analytic", action="store_true", help="use formulas, not simulation")
    parser.add_argument(
        "--from-quotes",
        action="store_true",
        help="price vanilla trades straight from the quotes of --market, with no calibration",
    )
    parser.add_argument("--greeks", nargs="+", choices=_GREEKS)
    parser.add_argument("--hedges", action="store_true", help="list the book's hedge trades")
    parser.add_argument("--flows", action="store_true", help="list each trade's dated flows")
    parser.add_argument("--json", action="store_true", help="print the API's reply")
    group = parser.add_argument_group("simulation", "These override a JSON file's own settings.")
    group.add_argument("--paths", type=positive, help="default: 65536")
    group.add_argument("--seed", type=int, help="default: 0")
    group.add_argument("--target-error", type=float, help="stop at this standard error of pv")
    group.add_argument("--upper-bound", action="store_true", help="of each exercise right")
    group.add_argument("--book-only", action="store_true", help="no Greeks for single trades")
    add_calibration(parser)
    add_connection(parser)


def run(arguments: argparse.Namespace) -> None:
    with refusals():
        request, skipped = _request(arguments)
    with connected(arguments) as client:
        reply = _priced(client, arguments, request)
    warn(reply.warnings)
    named = [(result.id or f"trade {k}", result) for k, result in enumerate(reply.results)]
    for name, result in named:
        warn(result.warnings, f"{name}: ")
    tables = _tables(reply, [name for name, _ in named])
    print(reply.model_dump_json(indent=2) if arguments.json else "\n\n".join(tables))
    failures = [f"sabrlmm: {name}: {result.error}" for name, result in named if result.error]
    for failure in (failures := skipped + failures):
        note(failure)
    if failures:
        sys.exit(1)


def _priced(
    client: "Client", arguments: argparse.Namespace, request: dict[str, Any]
) -> "Prices | SimulationResult":
    model_id = arguments.model
    if arguments.from_quotes:
        if model_id is not None:
            raise InputError("--from-quotes uses no model; give --market in place of --model")
        market = imported(client, arguments)
        warn(market.warnings)
        return client.price_from_market(market.id, **request)
    if model_id is None:
        model = calibrated(client, arguments)
        model_id = model.id
        note(fit_summary(model))
    if arguments.analytic:
        return client.price(model_id, **request)
    return client.simulate(model_id, **request, progress=progress_bar("simulating"))


def _request(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    """With a line for each trade of the file that had to be left out."""
    from sabrlmm.files import import_trades
    from sabrlmm.files.options import ImportOptions
    from sabrlmm.files.sheets.upload import Upload
    from sabrlmm_service.schemas.jobs import JobRequest

    path, fields = arguments.trades, JobRequest.model_fields.keys()
    file, skipped = (path.name, path.read_bytes()), list[str]()
    request = Upload(0, *file, ImportOptions()).json
    if isinstance(request, list) or "type" in (request or ()):  # JSON is the API's own to check
        request = {"trades": request if isinstance(request, list) else [request]}
    elif request is None:
        imported = import_trades(file)
        warn(imported.warnings)
        request = {"trades": imported.trades}
        skipped = [f"sabrlmm: {each.id}: skipped: {each.detail}" for each in imported.skipped]
    if skipped and not request["trades"]:
        raise InputError("\n".join([f"{path}: no trade can be priced", *skipped]))
    if "trades" not in request or request.keys() - fields:
        raise InputError(f"{path}: give `trades`, and no field but {sorted(fields)}")
    request.pop("model_id", None)
    flags = {name: getattr(arguments, name) for name in ("paths", "seed", "target_error")}
    if given := {name: value for name, value in flags.items() if value is not None}:
        own = request.get("simulation", {})
        request["simulation"] = own | given if isinstance(own, dict) else own
    extras = "greeks", "hedges", "book_only", "upper_bound", "flows"
    request |= {name: value for name in extras if (value := getattr(arguments, name))}
    formulas = "--from-quotes" if arguments.from_quotes else arguments.analytic and "--analytic"
    if formulas and (extra := request.keys() - {"trades", "greeks", "hedges", "flows"}):
        raise InputError(f"`{min(extra)}` is for simulation; drop it, or drop {formulas}")
    return request, skipped


def _tables(reply: "Prices | SimulationResult", names: list[str]) -> Iterator[str]:
    results = reply.model_dump()["results"]
    # Trades on a notional of 1 need more decimals than real ones.
    decimals = 2 if max(abs(each["pv"] or 0.0) for each in results) >= 100 else 6

    def money(*path: str, owner: Any) -> str:
        for step in path:
            owner = owner and owner.get(step)
        return figure(owner, decimals)

    heading = ["", "pv", "std error", "option", "upper bound", "forward %", "normal vol bp"]
    paths = [("pv",), ("std_error",), ("option", "pv"), ("upper_bound", "pv")]
    rows = (
        [
            name,
            *(money(*path, owner=each) for path in paths),
            figure(each["forward"], 4, 100),
            figure(each["normal_vol"], 2, BP),
        ]
        for name, each in zip(names, results, strict=True)
    )
    yield table(heading, rows)
    owners = [*zip(names, results, strict=True)]
    for name, flows in ((name, each["flows"]) for name, each in owners if each["flows"]):
        dates = "accrual_start", "accrual_end", "fixing_date", "payment_date"
        rows = (
            [
                flow["kind"] if flow["leg"] is None else f"leg {flow['leg']} {flow['kind']}",
                *(
                    figure(x, 4) if isinstance(x := flow[d], float | None) else str(x)
                    for d in dates
                ),
                figure(flow["rate"], 4, 100),
                *(money(part, owner=flow) for part in ("amount", "pv")),
            ]
            for flow in flows
        )
        yield table([name, "start", "end", "fixing", "payment", "rate %", "amount", "pv"], rows)
    if reply.book and (len(results) > 1 or not results[0]["greeks"]):
        owners.append(("book", reply.book.model_dump()))
    if reply.book and reply.book.greeks:
        paths = [("greeks", "totals", greek, "value") for greek in _GREEKS[:-1]]
        paths.append(("greeks", "gamma", "value"))
        rows = ([name, *(money(*path, owner=each) for path in paths)] for name, each in owners)
        yield table(["totals", *_GREEKS], rows)
    if reply.book and reply.book.hedges:
        rows = (
            [
                _hedge_name(each["trade"]),
                figure(each["trade"]["strike"], 4, 100),
                money("trade", "notional", owner=each),
                money("std_error", owner=each),
                "in noise" * each["in_noise"],
            ]
            for each in reply.book.model_dump()["hedges"]
        )
        yield table(["hedge", "strike %", "notional", "std error", ""], rows)
    if reply.book and reply.book.scenarios:
        labels = [each.id or f"scenario {k}" for k, each in enumerate(reply.book.scenarios)]
        rows = (
            [name, *(money("change", owner=move) for move in each["scenarios"])]
            for name, each in owners
        )
        yield table(["change in pv", *labels], rows)


def _hedge_name(trade: dict[str, Any]) -> str:
    if trade["type"] == "swaption":
        return f"{trade['expiry']} x {trade['tenor']} payer swaption"
    return f"{trade['maturity']} {'payer swap' if trade['type'] == 'swap' else 'cap'}"

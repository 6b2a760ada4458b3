"""Price a file of trades on a model, or on market files that are calibrated first."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sabrlmm.errors import InputError
from sabrlmm_service.cli._connection import add_connection, connected, refusals
from sabrlmm_service.cli._report import fit_summary, note, progress_bar, warn
from sabrlmm_service.cli._servers import positive
from sabrlmm_service.cli._tables import LADDERS, WHOLES, tables
from sabrlmm_service.cli.calibrate import add_calibration, calibrated, imported, time_in

if TYPE_CHECKING:
    from sabrlmm_service.client import Client, Prices, SimulationResult

_OF_TABLES = "ignore_columns", "ignore_sheets", "columns", "date_order"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trades",
        type=Path,
        nargs="?",
        help="ORE's portfolio XML, CSV or xlsx with a row a trade, or JSON",
    )
    parser.add_argument(
        "--book-id", "--book", metavar="BOOK_ID", help="in place of a file: a stored book"
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--model", metavar="MODEL_ID", help="its id or the start of that, or @name")
    source.add_argument("--market", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--analytic", action="store_true", help="use formulas, not simulation")
    parser.add_argument(
        "--from-quotes",
        action="store_true",
        help="price vanilla trades straight from the quotes of --market, with no calibration",
    )
    parser.add_argument("--greeks", nargs="+", choices=LADDERS + WHOLES)
    parser.add_argument("--hedges", action="store_true", help="list the book's hedge trades")
    parser.add_argument(
        "--hedge-options", type=int, metavar="N", help="as --hedges, with at most N options"
    )
    parser.add_argument("--flows", action="store_true", help="list each trade's dated flows")
    parser.add_argument(
        "--solve",
        metavar="POINTER",
        help="find the number, such as /trades/0/coupon/spread, that makes the book worth --pv",
    )
    parser.add_argument("--pv", type=float, help="the target of --solve; default: 0")
    parser.add_argument(
        "--price", type=float, help="in place of --pv: the note's clean price; par is 1"
    )
    parser.add_argument(
        "--explain-from", metavar="MODEL_ID", help="split the change in value since this model"
    )
    parser.add_argument("--since", metavar="JOB_ID", help="or from the marks of this job, or @name")
    parser.add_argument("--name", help="point this name at the job")
    parser.add_argument(
        "--decisions", metavar="WITHIN", help="weigh the rights that are due, as in 10BD"
    )
    parser.add_argument(
        "--on-error", choices=("fail", "skip"), help="skip: name each bad trade, and total the rest"
    )
    parser.add_argument("--group-by", nargs="+", metavar="TAG", help="add sums by these tags")
    parser.add_argument("--json", action="store_true", help="print the API's reply")
    group = parser.add_argument_group("simulation", "These override a JSON file's own settings.")
    group.add_argument("--paths", type=positive, help="default: 65536")
    group.add_argument("--seed", type=int, help="default: 0")
    group.add_argument("--target-error", type=float, help="stop at this standard error of pv")
    group.add_argument(
        "--pricer",
        choices=("simulation", "best"),
        help="best: a formula for each trade that has one",
    )
    group.add_argument("--upper-bound", action="store_true", help="of each exercise right")
    group.add_argument("--bond-measures", action="store_true", help="of each note, with its OAS")
    group.add_argument(
        "--reserves",
        action="store_true",
        help="how far pv moves with each input that no quote fixes",
    )
    group.add_argument(
        "--var",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="one-day 99%% VaR, from tables of past days' rates and vols",
    )
    group.add_argument("--book-only", action="store_true", help="no Greeks for single trades")
    group = parser.add_argument_group("exposure", "Of all the trades as one netting set.")
    group.add_argument(
        "--exposure", nargs="?", const="3M", type=time_in, metavar="PERIOD", help="default: 3M"
    )
    group.add_argument("--quantile", type=float, help="of the peak; default: 0.95")
    for flag, adds in (("--counterparty", "CVA"), ("--own-credit", "DVA")):
        terms = "HAZARD_RATE", "RECOVERY"
        group.add_argument(flag, nargs=2, type=float, metavar=terms, help=f"decimals; adds {adds}")
    add_calibration(parser)
    add_connection(parser)


def run(arguments: argparse.Namespace) -> None:
    with refusals():
        request, skipped = _request(arguments)
    is_skipping = request.get("on_error") == "skip"
    if is_skipping and skipped:  # stand-ins, so that every sum counts them
        request["trades"] = [*request["trades"], *({"id": each.id} for each in skipped)]
    with connected(arguments) as client:
        reply = _priced(client, arguments, request)
    warn(reply.warnings)
    if is_skipping:
        for result, each in zip(reply.results[::-1], skipped[::-1], strict=False):
            result.error = each.detail
        skipped = []
    elif skipped:  # it would pass for the whole book's
        reply = reply.model_copy(update={"total": None, "book": None, "groups": None})
    named = [(result.id or f"trade {k}", result) for k, result in enumerate(reply.results)]
    for name, result in named:
        warn(result.warnings, f"{name}: ")
    shown = tables(reply, [name for name, _ in named])
    print(reply.model_dump_json(indent=2) if arguments.json else "\n\n".join(shown))
    failures = [f"sabrlmm: {name}: {result.error}" for name, result in named if result.error]
    for failure in (failures := _lines(skipped) + failures):
        note(failure)
    if failures and not is_skipping:
        sys.exit(1)


def _priced(
    client: "Client", arguments: argparse.Namespace, request: dict[str, Any]
) -> "Prices | SimulationResult":
    model_id = arguments.model
    if arguments.from_quotes:
        if model_id is not None:
            raise InputError("--from-quotes uses no model; give --market in place of --model")
        market = imported(client, arguments.market, arguments)
        warn(market.warnings)
        return client.price_from_market(market.id, **request)
    if arguments.var:  # first, so that a bad file does not wait for a calibration
        history = client.import_history(*arguments.var, **dict(arguments.set))
        warn(history.warnings)
        request["var"] = request["var"] | {"history_id": history.id}
    if model_id is None:
        model = calibrated(client, arguments)
        model_id = model.id
        for line in fit_summary(model).splitlines():
            note(line)
    if arguments.analytic:
        return client.price(model_id, **request)
    job = client.finish(client.submit(model_id, **request), progress_bar("simulating"))
    if arguments.name:
        client.set_name(arguments.name, job_id=job)
    return job.result  # type: ignore[return-value]


def _in_file(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[Any]]:
    """With each trade of the file that had to be left out."""
    from sabrlmm.files import ImportOptions, Upload, import_trades
    from sabrlmm_service.schemas.jobs import JobRequest

    path, fields = arguments.trades, JobRequest.model_fields.keys()
    file, skipped = (path.name, path.read_bytes()), list[Any]()
    request = Upload(0, *file, ImportOptions()).json
    if isinstance(request, list) or "type" in (request or ()):  # JSON is the API's own to check
        request = {"trades": request if isinstance(request, list) else [request]}
    elif request is None:
        options = {name: value for name, value in arguments.set if name in _OF_TABLES}
        imported = import_trades(file, on_error=arguments.on_error, **options)
        warn(imported.warnings)
        request = {"trades": imported.trades}
        skipped = list(imported.skipped)
    if skipped and not request["trades"]:
        raise InputError("\n".join([f"{path}: no trade can be priced", *_lines(skipped)]))
    if "trades" not in request or request.keys() - fields:
        raise InputError(f"{path}: give `trades`, and no field but {sorted(fields)}")
    request.pop("model_id", None)
    return request, skipped


def _request(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[Any]]:
    """As `_in_file`, with the flags."""
    from sabrlmm_service.schemas.prices import PriceRequest

    if (arguments.trades is None) == (arguments.book_id is None):
        raise InputError("give a file of trades, or --book-id")
    request, skipped = _in_file(arguments) if arguments.trades else ({}, [])
    flags = {name: getattr(arguments, name) for name in ("paths", "seed", "target_error")}
    if given := {name: value for name, value in flags.items() if value is not None}:
        own = request.get("simulation", {})
        request["simulation"] = own | given if isinstance(own, dict) else own
    extras: tuple[str, ...] = (
        "greeks",
        "hedges",
        "book_only",
        "upper_bound",
        "bond_measures",
        "flows",
        "reserves",
        "explain_from",
    )
    extras += "on_error", "pricer", "group_by", "since", "book_id"
    request |= {"decisions": {"within": arguments.decisions}} if arguments.decisions else {}
    request |= {name: value for name in extras if (value := getattr(arguments, name))}
    if arguments.hedge_options is not None:
        request["hedges"] = {"options": arguments.hedge_options}
    request |= _var(arguments, request)
    request |= _solve(arguments) | _exposure(arguments, request.get("exposure"))
    formulas = "--from-quotes" if arguments.from_quotes else arguments.analytic and "--analytic"
    if arguments.from_quotes and "explain_from" in request:
        raise InputError("a change is explained between two models; drop --from-quotes")
    if formulas and arguments.name:
        raise InputError(f"only a job can be named; drop --name, or drop {formulas}")
    if formulas and (extra := request.keys() - PriceRequest.model_fields.keys()):
        raise InputError(f"`{min(extra)}` is for simulation; drop it, or drop {formulas}")
    return request, skipped


def _lines(skipped: list[Any]) -> list[str]:
    return [f"sabrlmm: {each.id}: skipped: {each.detail}" for each in skipped]


def _solve(arguments: argparse.Namespace) -> dict[str, Any]:
    target = {name: x for name in ("pv", "price") if (x := getattr(arguments, name)) is not None}
    if arguments.solve is None and target:
        raise InputError(f"--{min(target)} is the target of --solve; name the number to solve for")
    return {"solve": {"pointer": arguments.solve, **target}} if arguments.solve else {}


def _var(arguments: argparse.Namespace, request: dict[str, Any]) -> dict[str, Any]:
    """A JSON file's own terms are kept. `_priced` adds the history's id."""
    if not arguments.var:
        return {}
    has_profile = arguments.exposure or arguments.counterparty or arguments.own_credit
    if arguments.quantile is not None and not (has_profile or request.get("exposure")):
        raise InputError(
            "--quantile is for --exposure; give that of VaR in a JSON file of trades, as "
            '"var": {"quantile": 0.975}'
        )
    in_file = request.get("var")
    return {"var": in_file if isinstance(in_file, dict) else {}}


def _exposure(arguments: argparse.Namespace, in_file: object) -> dict[str, Any]:
    """Any of its flags asks for a profile."""
    terms = {"period": arguments.exposure, "quantile": arguments.quantile}
    for name, given in (("counterparty", arguments.counterparty), ("own", arguments.own_credit)):
        terms[name] = given and {"hazard_rate": given[0], "recovery": given[1]}
    terms = {name: value for name, value in terms.items() if value is not None}
    return {"exposure": (in_file if isinstance(in_file, dict) else {}) | terms} if terms else {}

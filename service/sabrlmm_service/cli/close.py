"""Close a day: calibrate, mark, explain since the last close, publish it, and write a workbook."""

import argparse
import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sabrlmm_service.cli._connection import add_connection, connected, refusals
from sabrlmm_service.cli._report import fit_summary, note, progress_bar, warn
from sabrlmm_service.cli._servers import positive
from sabrlmm_service.cli._tables import LADDERS, WHOLES, close_tables
from sabrlmm_service.cli.calibrate import add_calibration, fitted, imported

if TYPE_CHECKING:
    from sabrlmm_service.client import Client, Job, Model

_LONGEST_NAME = 56


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="it holds the day's market and trades")
    parser.add_argument(
        "--trades", nargs="+", type=Path, default=[], metavar="FILE", help="if they are elsewhere"
    )
    parser.add_argument("--name", help="of this book's closes; default: as in usd-eod")
    parser.add_argument(
        "--since", metavar="JOB_ID", help="default: the name's last close of an earlier day"
    )
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: FOLDER/close.xlsx")
    parser.add_argument("--greeks", nargs="*", choices=LADDERS + WHOLES, help="default: delta vega")
    parser.add_argument("--each-trade", action="store_true", help="give each trade's Greeks too")
    parser.add_argument("--decisions", metavar="WITHIN", help="how far to look; default: 10BD")
    parser.add_argument("--group-by", nargs="+", metavar="TAG", help="add sums by these tags")
    parser.add_argument("--on-error", choices=("fail", "skip"), help="default: skip")
    parser.add_argument("--paths", type=positive, help="default: 65536")
    add_calibration(parser, maturity=None)
    add_connection(parser)


def run(arguments: argparse.Namespace) -> None:
    from sabrlmm.close import DayFolder, maturity_for, write_report
    from sabrlmm.errors import InputError

    options = _options(arguments)
    with refusals():
        if len(arguments.name or "") > _LONGEST_NAME:
            raise InputError(f"--name may have {_LONGEST_NAME} characters at most")
        day = DayFolder(arguments.folder, arguments.trades)
        path, book = (
            day.output(arguments.output),
            day.read_trades(dict(arguments.set), options["on_error"]),
        )
    count = len(book.trades) + len(book.skipped)
    note(f"{', '.join(name for name, _ in day.trades)}: {count:,} trades")
    warn(book.warnings)

    with connected(arguments) as client:
        saved = imported(client, day.market, arguments)
        market = client.get_market(saved.id)
        name = arguments.name or "-".join(filter(None, ((market.currency or "").lower(), "eod")))
        closes = _closes(client, name)
        since = arguments.since or next(
            (closes[x] for x in sorted(closes, reverse=True) if market.as_of and x < market.as_of),
            None,
        )
        earlier = client.get_job(since) if since else None
        warm = earlier and client.get_model(earlier.model_id)
        reach = maturity_for(market, book.trades, warm.times[-1] if warm else None)
        arguments.maturity = arguments.maturity or reach
        arguments.warm_start = arguments.warm_start or (warm and warm.id)
        model = fitted(client, saved, arguments)
        for line in fit_summary(model).splitlines():
            note(line)

        # Rows that cannot be read have stand-ins, so that every sum counts them as left out.
        stored = client.add_book(
            [*book.trades, *({"id": x.id} for x in book.skipped)], on_error="skip"
        )
        job = _marked(
            client, model, options | {"book_id": stored.id, "since": earlier and earlier.id}
        )
        result: Any = job.result
        for price, each in zip(result.results[::-1], book.skipped[::-1], strict=False):
            price.error = each.detail
        about = {"as_of": market.as_of, "currency": market.currency, "name": name}
        about |= {
            "release": job.release,
            "since": next((x for x in closes if closes[x] == since), since),
        }
        about |= {"model_id": model.id, "model.release": model.release, "market_id": saved.id}
        about |= {"book_id": stored.id, "earlier model_id": warm and warm.id}
        write_report(path, day, about, model, result, [*saved.warnings, *book.warnings])

        is_latest = market.as_of is not None and market.as_of >= max(closes, default=market.as_of)
        if is_latest:
            client.set_name(f"{name}-market", market_id=saved.id)
            client.set_name(f"{name}-model", model)
            client.set_name(f"{name}-book", book_id=stored.id)
            client.set_name(name, job_id=job.id)  # last, as tomorrow's close starts from it

    warn(result.warnings)
    print("\n\n".join(close_tables(result)))
    for place, price in enumerate(result.results):
        if price.error:
            note(f"left out: {price.id or f'trade {place}'}: {price.error}")
    published = f"It is @{name}." if is_latest else f"@{name} has a later close, and has not moved."
    print(f"\nThe close of {market.as_of} is in {path}. {published}")


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    from sabrlmm.close import OPTIONS

    given = {name: getattr(arguments, name) for name in ("greeks", "group_by", "on_error")}
    given["decisions"] = arguments.decisions and {"within": arguments.decisions}
    given["simulation"] = arguments.paths and {"paths": arguments.paths}
    given["book_only"] = not arguments.each_trade
    return {**OPTIONS, **{name: value for name, value in given.items() if value is not None}}


def _closes(client: "Client", name: str) -> dict[datetime.date, str]:
    """The last job of each market date."""
    from sabrlmm.errors import InputError
    from sabrlmm_service.client import ServiceError

    try:
        moves = client.get_name(name).history
    except ServiceError as error:
        if error.status != 404:
            raise
        return {}
    if moves[0].job_id is None:
        raise InputError(f"@{name} is not the name of a close; give another with --name")
    return {move.as_of: move.job_id for move in reversed(moves) if move.as_of and move.job_id}


def _marked(client: "Client", model: "Model", options: dict[str, Any]) -> "Job":
    """The same inputs get the same job, so a close that is run again takes up where it was."""
    from sabrlmm_service.store.formats import content_id

    key = f"close-{content_id([model.id, options])}"
    job = client.submit(model, idempotency_key=key, **options)
    if job.status in ("failed", "cancelled"):
        client.purge(job.id)
        job = client.submit(model, idempotency_key=key, **options)
    return client.wait(job.id, progress=progress_bar("marking"))

"""A close with no service. What the next one needs of it is kept in the day's folder."""

import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sabrlmm.calibration import calibrate
from sabrlmm.close.folder import DayFolder, write_whole
from sabrlmm.close.report import OPTIONS, maturity_for, write_report
from sabrlmm.engine import Marks, digest_of_sources
from sabrlmm.engine.result import Prices
from sabrlmm.errors import InputError
from sabrlmm.files import import_market
from sabrlmm.files.trades.terms import trade_from
from sabrlmm.market import market_to_dict
from sabrlmm.model import FORMAT, Calibration, Grid, Model, model_document
from sabrlmm.products import BadTrade, as_data
from sabrlmm.simulation import Simulation, simulate
from sabrlmm.views.text import brief

Where = str | os.PathLike[str]

_RECORD = "close.sabrlmm"


@brief
@dataclass(frozen=True, kw_only=True)
class Close:
    """`left_out` has the reason for each trade that no sum covers, by its id or else its place."""

    model: Model
    result: Prices
    workbook: Path
    left_out: list[tuple[str | int, str]]


def close(
    folder: Where,
    since: Close | Where | None = None,
    *,
    trades: Sequence[Where] = (),
    output: Where | None = None,
    reading: Mapping[str, Any] | None = None,
    maturity: float | None = None,
    calibration: Calibration | None = None,
    simulation: Simulation | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Close:
    """Read a day's market and trades, calibrate, mark, and write `close.xlsx` in the folder.

    `since` is the last close, or its folder. The fit starts from that one's, and the change is
    explained from its marks. `reading` has the options of `read_market`, and the other options are
    those of `simulate`.
    """
    day, options = DayFolder(folder, trades), {**OPTIONS, **options}
    path, earlier = day.output(output), _marks_of(since)
    imported = import_market(*day.market, **reading or {})
    book, market = day.read_trades(reading or {}, options["on_error"]), imported.market
    warm = earlier.source if earlier and isinstance(earlier.source, Model) else None
    if warm and market.as_of and warm.market.as_of and warm.market.as_of >= market.as_of:
        detail = f"that close is of {warm.market.as_of}, and this market of {market.as_of}"
        raise InputError(f"{detail}; give the close of an earlier day", "since")
    reach = maturity_for(market, book.trades, warm.grid.maturity if warm else None)
    model = calibrate(
        market,
        Grid.regular(maturity or reach),
        calibration=calibration or Calibration(),
        warm_start=warm,
        progress=progress,
    )
    bad = [BadTrade(id=x.id, tags=None, errors=[InputError(x.detail)]) for x in book.skipped]
    run: dict[str, Any] = {"executor": executor, "progress": progress, "since": earlier}
    result = simulate(model, [*book.trades, *bad], simulation, **run, **options)

    release = f"{version('sabrlmm')}+{digest_of_sources(Path(__file__).parents[1])}"
    about = {"as_of": market.as_of, "currency": market.currency, "release": release}
    about |= {
        "since": warm.market.as_of if warm else None,
        "model": f"{_RECORD}, of {model.grid.size} rates",
    }
    write_whole(day.path / _RECORD, _record(model, result, release))
    write_report(path, day, about, model, result, [*imported.warnings, *book.warnings])
    left_out = [(x.id or k, x.error) for k, x in enumerate(result.results) if x.error]
    return Close(model=model, result=result, workbook=path, left_out=left_out)


def _record(model: Model, result: Prices, release: str) -> bytes:
    assert result.marks is not None
    rows = zip(result.marks.trades, result.marks.pvs, result.marks.std_errors, strict=True)
    marks = [
        {"trade": as_data(x), "pv": pv, "std_error": error}
        for x, pv, error in rows
        if pv is not None
    ]
    source = {"market": market_to_dict(model.market), "release": release}
    value = model_document(model, source) | {"marks": marks}
    return json.dumps({"format": FORMAT, "value": value}, allow_nan=False).encode()


def _marks_of(since: Close | Where | None) -> Marks | None:
    if since is None or isinstance(since, Close):
        return since.result.marks if since else None
    if not (path := Path(since) / _RECORD).is_file():
        raise InputError(f"{since} has no {_RECORD}; close that folder first", "since")
    model = Model.load(path)  # which refuses a damaged file, or a later release's
    marks = json.loads(path.read_bytes())["value"]["marks"]
    return Marks(
        source=model,
        trades=[trade_from(each["trade"]) for each in marks],
        pvs=[each["pv"] for each in marks],
        std_errors=[each["std_error"] for each in marks],
    )

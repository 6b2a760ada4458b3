"""What a close asks for, and the workbook that it writes. The library and the command share
them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sabrlmm.calibration import choose_grid
from sabrlmm.close.folder import DayFolder, write_whole
from sabrlmm.engine import tables_of
from sabrlmm.errors import InputError
from sabrlmm.market import Market
from sabrlmm.products.sizes import reach_of
from sabrlmm.views import fit_rows, workbook

OPTIONS: Mapping[str, Any] = {
    "pricer": "best",
    "on_error": "skip",
    "greeks": ["delta", "vega"],
    "book_only": True,
    "decisions": {"within": "10BD"},
}
# A trade that needs a longer model than this is more likely to have a mistyped year.
_LONGEST_MATURITY = 70
_ROLLED = 0.02


def maturity_for(market: Market, trades: Iterable[object], earlier: float | None) -> int:
    """The grid's maturity in whole years, long enough for every trade that the curves reach.

    It never falls from one close to the next, as a new grid would move every mark a little.
    """
    if market.as_of is None:
        raise InputError("a close needs the market's date; give `as_of`")
    longest = min(_LONGEST_MATURITY, float(market.discount_curve.times[-1]) + 1.0)
    reaches = [x for trade in trades if (x := reach_of(trade, market)) < longest]
    return math.ceil(max(earlier or choose_grid(market).maturity, 0.0, *reaches) - _ROLLED)


def write_report(
    path: Path,
    folder: DayFolder,
    about: Mapping[str, Any],
    model: Any,
    result: Any,
    warnings: Sequence[Any],
) -> None:
    """`warnings` are those of the files. The model and the result may be a client's."""
    fit = {f"fit.{name}": getattr(model.fit, name) for name in ("rms_error", "max_error", "polish")}
    tables = tables_of(result, {**about, **folder.facts(), **fit})
    own = {"files": warnings, "model": model.warnings}
    found = dict.fromkeys((where, x.code, x.detail) for where, each in own.items() for x in each)
    rows = [
        {"trade": where, "id": None, "code": code, "detail": detail}
        for where, code, detail in found
    ]
    tables["warnings"] = [*tables.get("warnings", ()), *rows]
    write_whole(path, workbook(tables | {"fit": list(fit_rows(model.fit))}))

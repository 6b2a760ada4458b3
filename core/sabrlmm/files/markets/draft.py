"""A market's JSON body as it is put together, with the sheet and row that each part came from.

`Market` reports a fault by its path in the body, such as swaption_quotes/12/vols. `origins` turns
that path back into the file and the row that the user must correct.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from sabrlmm.errors import InputError, Notice
from sabrlmm.files.markets.findings import Node
from sabrlmm.files.sheets.sheet import FileReading, Place, Sheet
from sabrlmm.market import Market, market_from_dict
from sabrlmm.market.cube_node import node_name
from sabrlmm.market.par_quotes import night_name

_OF_A_QUOTE = "slipped_quote", "quote_dropped", "wild_node"
TERMS = "as_of", "currency", "conventions", "fixed_period", "float_period"

Path = tuple[str | int, ...]


@dataclass
class MarketDraft:
    """`content` is a body of POST /v1/markets."""

    content: dict[str, Any] = field(default_factory=dict)
    sheets: list[Sheet] = field(default_factory=list)
    origins: dict[Path, tuple[Sheet, int | None]] = field(default_factory=dict)
    vol_places: dict[tuple[Node, float], Place] = field(default_factory=dict)

    def readings(self) -> list[FileReading]:
        return [sheet.report() for sheet in self.sheets]

    def warnings(self, of_market: Sequence[Notice]) -> list[Notice]:
        """The files' own, and then the market's. One about a quote says where that is."""
        found = [warning for sheet in self.sheets for warning in sheet.warnings]
        return found + [self._placed(x) if x.code in _OF_A_QUOTE else x for x in of_market]

    def _placed(self, notice: Notice) -> Notice:
        """The warning, led by the sheet and row of the strike that it names, or of its node's
        first."""
        own = {
            f"{1e4 * offset:+.4g}": place
            for (node, offset), place in self.vol_places.items()
            if notice.detail.startswith((f"{node_name(*node)}:", f"{node_name(*node)}, at "))
        }
        named = [own[x] for x in re.findall(r"[-+][0-9.]+", notice.detail) if x in own]
        for sheet, row in named or own.values():
            return replace(notice, detail=f"{sheet}, row {row}: {notice.detail}")
        return notice

    def nearest_point(self, path: Path, market: Market, time: float) -> int | None:
        """The row of the point nearest to `time`, in the curve at `path`."""
        body = self.content[str(path[0])]
        body = body[path[1]] if len(path) > 1 else body
        name = "times" if "times" in body else "quotes"
        ends = [x["maturity"] if name == "quotes" else x for x in body[name]]
        gaps = [abs(time - (0.0 if night_name(x) else market.time(x))) for x in ends]
        return self.origins[(*path, name, gaps.index(min(gaps)))][1]

    def extend(self, name: str, items: Sequence[tuple[dict[str, Any], Place]]) -> None:
        listed = self.content.setdefault(name, []) if items else []
        for item, place in items:
            self.origins[name, len(listed)] = place
            self.origins.setdefault((name,), (place.sheet, None))
            listed.append({key: value for key, value in item.items() if value is not None})

    def put_curve(
        self, path: Path, body: dict[str, Any], sheet: Sheet, rows: Sequence[int]
    ) -> None:
        owner = self.content.setdefault(str(path[0]), {}) if len(path) > 1 else self.content
        owner[str(path[-1])], self.origins[path] = body, (sheet, None)
        for column in body:
            self.origins |= {(*path, column, k): (sheet, row) for k, row in enumerate(rows)}

    def market(self, *names: str, **changes: Any) -> Market:
        """The market so far: its terms, its two main curves and the fields in `names`.

        With no `names`, it has every field. `changes` replace fields for this call alone.
        """
        kept = {*TERMS, "indices", "discount_curve", "forward_curve", *names}
        body = {name: value for name, value in self.content.items() if name in kept or not names}
        with self.traced():
            try:
                return market_from_dict(body | changes)
            except InputError:
                raise
            except (TypeError, ValueError, AttributeError, OverflowError) as error:
                # Only JSON can bring a value of the wrong type.
                sheet = next((each for each in self.sheets if each.layout == "json"), None)
                if sheet is None:
                    raise
                raise sheet.error(f"a value is of the wrong type ({str(error)[:100]})") from None

    @contextmanager
    def traced(self) -> Iterator[None]:
        """Turn an error about the market's body into one about the row or the option behind it."""
        try:
            yield
        except InputError as error:
            raise self._traced(error) from None

    def _traced(self, error: InputError) -> InputError:
        path = error.field
        for length in range(len(path), 0, -1):
            if path[:length] in self.origins:
                sheet, row = self.origins[path[:length]]
                pointer = f"/{'/'.join(map(str, path))[:200]}: " if sheet.layout == "json" else ""
                return sheet.error(pointer + error.detail, row)
        return error if path and path[0] in (*TERMS, "files") else InputError(str(error), "files")

"""Results as rows, for pandas and for a notebook's own tables."""

import datetime
from collections.abc import Iterable, Iterator
from html import escape
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")
Row = dict[str, Any]

_ROWS_SHOWN = 40
_PLAIN = str, int, float, datetime.date


class Tabular:
    __slots__ = ()

    def _rows(self) -> Iterable[Row]:
        raise NotImplementedError

    def _totals(self) -> Iterable[Row]:
        """Rows that a download has too, but that would spoil a frame's sums."""
        return ()

    def _caption(self) -> str:
        return ""

    def to_frame(self) -> "pandas.DataFrame":
        """As a pandas table. Rates and vols are decimals, and times are years."""
        try:
            import pandas
        except ImportError:
            raise ImportError('to_frame needs pandas: pip install "sabrlmm[pandas]"') from None
        rows = list(self._rows())
        return pandas.DataFrame(rows, columns=columns_of(rows))

    def _repr_html_(self) -> str:
        return html_table(list(self._rows()), self._caption())


class Rows(tuple[T, ...], Tabular):
    """A tuple that is a table too."""

    __slots__ = ()

    def _rows(self) -> Iterable[Row]:
        return map(row_of, self)


class RowList(list[T], Tabular):
    """A list that is a table too."""

    def _rows(self) -> Iterable[Row]:
        return map(row_of, self)


def row_of(item: Any, prefix: str = "") -> Row:
    """A part's fields are named as in `option.pv`. Of the lists, only warnings fit in a cell."""
    row: Row = {}
    for name, value in vars(item).items():
        if value is None or isinstance(value, _PLAIN):
            row[prefix + name] = value
        elif name == "warnings":
            row[prefix + name] = " | ".join(f"{x.code}: {x.detail}" for x in value) or None
        elif name == "trade":  # a hedge's, which is most of its row
            row |= {"type": getattr(value, "tag", None), **row_of(value)}
        elif name == "tags":
            row |= {f"tags.{tag}": text for tag, text in value.items()}
        elif name == "greeks":
            wholes = {**value.totals, "gamma": value.gamma, "theta": value.theta}
            row |= {greek: each.value for greek, each in wholes.items() if each is not None}
        elif hasattr(value, "__dict__") and not isinstance(value, tuple | list):
            row |= row_of(value, f"{prefix}{name}.") if name != "explain_std_errors" else {}
    return row


def table_of(result: Any, name: str) -> Iterator[Row]:
    """The rows of one field: of the result itself, or else of each trade and then of the book.
    "results" has a row for each trade."""
    if name != "results" and hasattr(result, name) and not hasattr(result.book, name):
        yield from _rows_of(getattr(result, name), name)
        return
    for trade, owner in chain(enumerate(result.results), [("book", result.book)]):
        if name == "results":
            yield from [{"trade": trade, **row_of(owner)}] if trade != "book" else []
            continue
        for place, row in enumerate(_rows_of(getattr(owner, name, None), name)):
            if "id" in row and "type" not in row:  # a scenario's, which is not the trade's
                one = name.removesuffix("s")
                row = {one: place, f"{one}_id": row.pop("id"), **row}
            yield {"trade": trade, "id": None, **row} | {"id": getattr(owner, "id", None)}


def _rows_of(value: Any, name: str) -> Iterable[Row]:
    if isinstance(value, Tabular):
        return chain(value._rows(), value._totals())
    if isinstance(value, tuple | list):
        return map(row_of, value)
    return [] if value is None else [{name: value} if isinstance(value, _PLAIN) else row_of(value)]


def columns_of(rows: list[Row]) -> list[str]:
    """Those with a value in some row."""
    names = dict.fromkeys(name for row in rows for name in row)
    return [name for name in names if any(row.get(name) is not None for row in rows)]


def html_table(rows: list[Row], caption: str = "") -> str:
    columns = columns_of(rows)

    def cells(row: Row) -> Iterator[str]:
        for value in map(row.get, columns):
            if isinstance(value, float):
                value = f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}"
            yield f"<td>{escape('' if value is None else str(value))}</td>"

    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    body = "".join(f"<tr>{''.join(cells(row))}</tr>" for row in rows[:_ROWS_SHOWN])
    notes = [caption] if caption else []
    if len(rows) > _ROWS_SHOWN:
        notes.append(f"{_ROWS_SHOWN} of {len(rows):,} rows; to_frame() has all.")
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{below}"

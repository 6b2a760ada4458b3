"""The tables in a JSON file, as pandas and web services write them.

A table is a list of records, a list of rows, columns by name, or rows by name. The keys that lead
to one are its name, as a sheet's is in a workbook.
"""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

from sabrlmm.errors import InputError

_DEEPEST = 6
_MOST_COLUMNS = 250


def tables(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """Each one's name and rows. Plain values beside a table, such as its date, join its name."""
    if len(path) > _DEEPEST:
        raise InputError(f"its tables may lie {_DEEPEST} keys deep at most")
    if (rows := _rows(value)) is not None:
        yield " / ".join(path), ([_text(cell) for cell in row] for row in rows)
    elif isinstance(value, Mapping):
        facts = " ".join(f"{key} {each}" for key, each in value.items() if _is_plain(each))
        prefix = (*path, facts) if facts else path
        for key, each in value.items():
            yield from tables(each, (*prefix, key))


def _rows(value: Any) -> Iterator[list[Any]] | None:
    if not isinstance(value, list | dict) or not value:
        return None
    if isinstance(value, list):
        if all(_is_flat(each, list) for each in value):
            return iter(value)
        return _records(value) if all(_is_flat(each, dict) for each in value) else None
    if value.keys() >= {"columns", "data"} and isinstance(value["data"], list):  # pandas' "split"
        if not all(_is_flat(each, list) for each in (value["columns"], *value["data"])):
            return None
        index = value["index"] if _is_flat(value.get("index"), list) else []
        body = ([name, *row] for name, row in zip_longest(index, value["data"]) if row)
        return iter([["", *value["columns"]], *body])
    if all(_is_flat(each, list) for each in value.values()):
        return _columns(value)
    if all(_is_flat(each, dict) for each in value.values()):
        return _records([{"": name} | each for name, each in value.items()])
    return None


def _columns(columns: dict[str, list[Any]]) -> Iterator[list[Any]]:
    yield list(columns)
    yield from map(list, zip_longest(*columns.values()))


def _records(records: list[dict[str, Any]]) -> Iterator[list[Any]]:
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > _MOST_COLUMNS:
        raise InputError(f"its records may have {_MOST_COLUMNS} different keys at most")
    yield names
    for record in records:
        yield [record.get(name) for name in names]


def _is_plain(value: object) -> bool:
    return not isinstance(value, list | dict)


def _is_flat(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and all(
        map(_is_plain, value.values() if isinstance(value, dict) else value)  # type: ignore[call-overload]
    )


def _text(value: object) -> str:
    return "" if value is None else str(value)

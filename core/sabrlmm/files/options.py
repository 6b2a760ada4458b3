"""The options that settle what a file leaves open, and the question that asks for one.

Each option is declared once, with its description. The library's keyword arguments and the fields
of the import routes both come from these classes.
"""

import datetime
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, Self

from sabrlmm.dates.times import parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.market.from_dict import conventions_from
from sabrlmm.products.terms import Term, Terms

Units = Literal["decimal", "percent", "bp"]
VolType = Literal["normal", "lognormal"]
TimeUnits = Literal["years", "months", "days"]
CurveType = Literal["discount_factors", "zero_rates", "par_rates"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "simple"]
Layout = Literal[
    "node_rows", "quote_rows", "atm_matrix", "offset_matrix", "strike_matrix", "sabr_blocks", "ore",
    "curve", "fixings", "cms_spreads", "caps", "json",
]  # fmt: skip

_LARGEST_SHIFT = 0.5


@dataclass(frozen=True, kw_only=True)
class Question:
    """What a file leaves open. `choices` are the values of `option` that could be right; with none,
    it takes any. `file` is None for an option of the whole market."""

    detail: str
    option: str
    choices: tuple[str, ...]
    file: str | None
    field: tuple[str | int, ...]


class OpenQuestionsError(InputError):
    """Files that can be read once each of its `questions` is answered."""

    questions: Sequence[Question] = ()


def _parsed(value: object) -> Any:
    """Text that starts with "{" is read as JSON, since a command line can give only text."""
    return json.loads(value) if isinstance(value, str) and value.startswith("{") else value


@dataclass(frozen=True, kw_only=True)
class TableOptions(Terms):
    """Those for any table, of a market or of trades. The routes' forms are derived from them."""

    ignore_columns: Annotated[
        str | Sequence[str] | None, Term("The headings of columns to leave out, parted by commas.")
    ] = None
    ignore_sheets: Annotated[
        str | Sequence[str] | None, Term("The names of sheets to leave out, parted by commas.")
    ] = None
    columns: Annotated[
        Mapping[str, str] | None,
        Term('What headings stand for, as JSON such as {"Face": "notional"}.'),
    ] = None
    date_order: Annotated[
        Literal["day_first", "month_first"] | None, Term("How to read 03/05/2024.")
    ] = None
    by_file: Annotated[
        Mapping[str, Mapping[str, Any]] | None,
        Term(
            'Options for one file alone, as JSON such as {"tona.csv": {"rate_units": "percent"}}.'
        ),
    ] = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        known = [each.name for each in fields(cls)]
        for name in given.keys() - known:
            raise InputError(f"there is no such option; they are {', '.join(known)}", name[:60])
        try:
            return cls(**{name: _parsed(value) for name, value in given.items()})
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"an option that starts with {{ must be JSON: {error}") from None

    def for_file(self, name: str) -> Self:
        with inside("by_file", name):
            return self.of(vars(self) | dict((self.by_file or {}).get(name, {})))

    def ignores(self, option: str, name: str) -> bool:
        given = getattr(self, option) or ()
        names = [given, *given.split(",")] if isinstance(given, str) else given
        return name.lower() in (each.strip().lower() for each in names)


@dataclass(frozen=True, kw_only=True)
class TradeOptions(TableOptions):
    on_error: Annotated[
        Literal["fail", "skip"] | None,
        Term("With `skip`, a row that is no sound trade is listed in `skipped`."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ImportOptions(TableOptions):
    layout: Annotated[Layout | None, Term("The layout to try first.")] = None
    as_of: Annotated[
        datetime.date | None,
        Term("The market's date. It also picks one day from files that hold several."),
    ] = None
    currency: Annotated[
        str | None, Term("It also picks one currency from files that hold several.", "text")
    ] = None
    conventions: Annotated[
        str | Mapping[str, Any] | None, Term("A name, or the JSON of custom conventions.")
    ] = None
    fixed_period: Annotated[float | None, Term("Of swaps' fixed legs, in years.")] = None
    float_period: Annotated[float | None, Term("Of swaps' floating legs, in years.")] = None
    vol_type: Annotated[
        VolType | None, Term("It also picks one type from files that hold both.")
    ] = None
    vol_units: Annotated[Units | None, Term("Of vols that state none.")] = None
    shift: Annotated[float | None, Term("Of lognormal vols or SABR parameters, as a decimal.")] = (
        None
    )
    smiles: Annotated[
        Literal["vols", "spreads"] | None,
        Term("Whether quotes away from the money are vols, or spreads over the ATM vol."),
    ] = None
    strikes: Annotated[
        Literal["offsets", "absolute"] | None, Term("Whether strikes are offsets from the forward.")
    ] = None
    strike_units: Annotated[Units | None, Term("Of strikes that state none.")] = None
    rate_units: Annotated[
        Units | None, Term("Of par rates, zero rates, forwards, fixings and shifts in the files.")
    ] = None
    time_units: Annotated[TimeUnits | None, Term("Of times that are bare numbers.")] = None
    curve_type: Annotated[
        CurveType | None,
        Term("Which of a curve sheet's columns to read, or what its one `rate` column holds."),
    ] = None
    compounding: Annotated[Compounding | None, Term("Of zero rates.")] = None
    forward_curve: Annotated[
        str | None,
        Term("Of two curves, the name of the file or sheet that holds the forward curve.", "text"),
    ] = None
    curve_name: Annotated[
        str | None,
        Term("Which of a file's named curves and cubes to read, such as SOFR.", "text"),
    ] = None
    futures_month: Annotated[
        Literal["start", "end"] | None,
        Term("Whether the month in ORE's key of an overnight future starts or ends its period."),
    ] = None
    matrix_rows: Annotated[
        Literal["expiry", "tenor"] | None, Term("What runs down the side of a matrix.")
    ] = None
    matrix_columns: Annotated[
        Literal["tenors", "cap_strikes"] | None,
        Term("What the bare numbers along the top of a matrix are."),
    ] = None
    swap_tenor: Annotated[
        str | None,
        Term("Of swaptions in a matrix of expiries by strikes, such as 10Y.", "length"),
    ] = None
    days: Annotated[
        Literal["calendar", "business"] | None, Term("What a curve's term such as 90D counts.")
    ] = None
    slips: Annotated[
        Literal["keep"] | None,
        Term("Keep a curve whose forward rates swing as a typing slip's do."),
    ] = None
    duplicates: Annotated[
        Literal["first", "last"] | None,
        Term("Which value to keep of a key given twice. Without this, that is an error."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.as_of is not None:
            with inside("as_of"):
                if not isinstance(day := parse_time(self.as_of), datetime.date):
                    raise InputError("give an ISO date, such as '2026-01-15'")
            object.__setattr__(self, "as_of", day)
        if self.currency is not None:
            if not (len(self.currency) == 3 and self.currency.isalpha()):
                raise InputError("give a code of three letters, such as USD", "currency")
            object.__setattr__(self, "currency", self.currency.upper())
        if self.conventions is not None:
            with inside("conventions"):
                conventions_from(self.conventions)
        if not 0 <= (self.shift or 0.0) <= _LARGEST_SHIFT:
            raise InputError(f"must be from 0 to {_LARGEST_SHIFT}; 2% is 0.02", "shift")

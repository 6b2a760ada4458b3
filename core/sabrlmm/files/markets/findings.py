"""What the layouts have read, before it is made into a market.

Numbers are still as written, each with its row. Their units are settled later, since that may need
another file, as spreads over ATM need the ATM vols.
"""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sabrlmm.dates.timeline import Timeline
from sabrlmm.files.options import VolType
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Keyed, Place, Sheet

# Stands for the heading that ORE's file of fixings does not have.
ORE_RATES = "ORE"

Node = tuple[float | str, float | str]
# A curve of POST /v1/markets, and the row of each of its points.
CurveBody = tuple[dict[str, Any], list[int]]


class Vol(NamedTuple):
    """A vol or a spread as written. `strike` is a decimal offset, unless it is `absolute`."""

    node: Node
    strike: float
    value: Number
    row: int
    shift: float | None = None


@dataclass(kw_only=True)
class SwaptionTable:
    """Swaption vols of one type and one unit, both still to be settled.

    `heading` is the table's own caption. Its strikes are rates if `absolute`, and otherwise
    offsets.
    """

    sheet: Sheet
    vols: list[Vol]
    vol_type: VolType | None = None
    heading: str = ""
    absolute: bool = False


class CapVol(NamedTuple):
    """`strike` is as in `Vol`, and None at the money."""

    maturity: float | str
    period: float | str | None
    strike: float | None
    value: Number
    row: int
    shift: float | None = None


@dataclass(kw_only=True)
class CapTable:
    """Flat cap vols of one type and one unit. Strikes are rates if `absolute`, or else offsets."""

    sheet: Sheet
    vols: list[CapVol]
    vol_type: VolType | None = None
    heading: str = ""
    absolute: bool = True


@dataclass(kw_only=True, eq=False)
class FoundCurve:
    """A curve in a file. `body` is a function, as it needs the market's date and conventions, which
    another file may give.

    `role` is "discount_curve", "forward_curve" or an index's name, where the layout knows it.
    Otherwise it follows from captions, of which `label` is the curve's own.
    """

    sheet: Sheet
    body: Callable[[Timeline], CurveBody]
    role: str | None = None
    label: str = ""
    is_par: bool = False


@dataclass(frozen=True)
class FoundFixing:
    """With neither `index` nor `tenor`, it is of the market's own index."""

    date: datetime.date
    value: Number
    place: Place
    heading: str = ""
    index: str | None = None
    tenor: float | str | None = None
    currency: str | None = None


def node_name(node: Node) -> str:
    return f"{node[0]} x {node[1]}"


@dataclass
class Findings:
    """Everything read from all the files. `terms` are market fields that an ORE file implies."""

    tables: list[SwaptionTable] = field(default_factory=list)
    caps: list[CapTable] = field(default_factory=list)
    curves: list[FoundCurve] = field(default_factory=list)
    fixings: list[FoundFixing] = field(default_factory=list)
    sabr: Keyed[tuple[str, Node], Number] = field(
        default_factory=lambda: Keyed(lambda key: f"the {key[0]} of {node_name(key[1])}")
    )
    spreads: Keyed[tuple[float | str, ...], dict[str, float]] = field(
        default_factory=lambda: Keyed(lambda key: "the spread quote {} on {} - {}".format(*key))
    )
    dates: dict[datetime.date, Place] = field(default_factory=dict)
    currencies: dict[str, Place] = field(default_factory=dict)
    terms: dict[str, Any] = field(default_factory=dict)

    def sheets(self) -> set[Sheet]:
        """Those that gave something."""
        places = *self.sabr.places.values(), *self.spreads.places.values()
        given = {each.sheet for each in (*places, *(fixing.place for fixing in self.fixings))}
        return given | {
            each.sheet for kind in (self.tables, self.caps, self.curves) for each in kind
        }

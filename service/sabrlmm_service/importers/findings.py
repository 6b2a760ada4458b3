"""What the layouts have read, before it is made into a market."""

import datetime
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sabrlmm_service.importers.cells import Number
from sabrlmm_service.importers.sheet import Keyed, Place, Sheet
from sabrlmm_service.schemas.market_import import VolType

Node = tuple[float | str, float | str]


class Vol(NamedTuple):
    """A vol or a spread as written. `strike` is a decimal offset, unless it is `absolute`."""

    node: Node
    strike: float
    value: Number
    row: int
    shift: float | None = None


@dataclass(kw_only=True)
class VolTable:
    """Vols of one type and one unit, both still to be settled."""

    sheet: Sheet
    vols: list[Vol]
    vol_type: VolType | None = None
    heading: str = ""
    absolute: bool = False


@dataclass(kw_only=True)
class FoundCurve:
    """`body` is a curve of POST /v1/markets, and `rows` the row of each of its points."""

    sheet: Sheet
    body: dict[str, Any]
    rows: list[int] = field(default_factory=list)
    is_forward: bool | None = None


def node_name(node: Node) -> str:
    return f"{node[0]} x {node[1]}"


@dataclass
class Findings:
    tables: list[VolTable] = field(default_factory=list)
    curves: list[FoundCurve] = field(default_factory=list)
    sabr: Keyed[tuple[str, Node], Number] = field(
        default_factory=lambda: Keyed(lambda key: f"the {key[0]} of {node_name(key[1])}")
    )
    spreads: Keyed[tuple[float | str, ...], dict[str, float]] = field(
        default_factory=lambda: Keyed(lambda key: "the spread quote {} on {} - {}".format(*key))
    )
    fixings: Keyed[tuple[str, float | str | None], float] = field(
        default_factory=lambda: Keyed(lambda key: f"the fixing of {key[0]}")
    )
    dates: dict[datetime.date, Place] = field(default_factory=dict)
    currencies: dict[str, Place] = field(default_factory=dict)
    conventions: str | None = None

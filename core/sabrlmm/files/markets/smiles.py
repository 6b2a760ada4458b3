"""Joins tables of vols, as written, into the market's swaption quotes: a smile for each node.

Quotes away from the money may be whole vols, or *spreads* to add to the ATM vol. Unless the option
`smiles` says which, their median size as a share of the ATM vol decides: up to 40% they are
spreads, from 70% they are vols, and between those the caller is asked. A table with no ATM vols
takes any type and units that it does not state from the table that has them.
"""

from collections import defaultdict
from statistics import median
from typing import Any, NamedTuple

from sabrlmm.errors import InputError
from sabrlmm.files.markets import captions
from sabrlmm.files.markets.findings import Node, SwaptionTable, Vol, node_name
from sabrlmm.files.markets.units import VOLS, settle_vols, stated_shift, stated_vol_type
from sabrlmm.files.options import Units, VolType
from sabrlmm.files.sheets.cells import rounded
from sabrlmm.files.sheets.sheet import Keyed, Place
from sabrlmm.market import Market

# The typical quote away from the money, as a share of its node's ATM vol.
_LARGEST_SPREAD = 0.4
_SMALLEST_VOL, _LARGEST_VOL = 0.7, 20


class _Atm(NamedTuple):
    vol: float
    vol_type: VolType
    units: Units


def forward(market: Market, node: Node, place: Place) -> float:
    try:
        return market.forward(market.swap_schedule(*node))
    except InputError as error:
        raise place.error(error.detail) from None


class Smiles:
    """Vols by node and offset. Tables with ATM vols go first, since spreads need those."""

    def __init__(self, tables: list[SwaptionTable], market: Market) -> None:
        self._market = market
        self.vols: Keyed[tuple[Node, float], float] = Keyed(
            lambda key: f"the vol of {node_name(key[0])} at {1e4 * key[1]:+g} bp",
            "if the two are of different strikes or days, name each so, as in cube_minus100.csv or "
            "in a title such as ATM-100bp; or else remove one",
        )
        self._types: Keyed[Node, VolType] = Keyed(lambda node: f"the vol type of {node_name(node)}")
        self._shifts: Keyed[Node, float] = Keyed(lambda node: f"the shift of {node_name(node)}")
        self.atm: dict[Node, _Atm] = {}
        for table in sorted(_of_the_wanted_type(tables), key=lambda table: not atm_vols(table)):
            self._add(table)

    def quotes(self) -> list[tuple[dict[str, Any], Place]]:
        by_node: dict[Node, dict[float, float]] = defaultdict(dict)
        for (node, offset), vol in self.vols.values.items():
            by_node[node][offset] = vol
        quotes = []
        for node, smile in by_node.items():
            place, vol_type = self._types.places[node], self._types.values[node]
            shift = self._shifts.values.get(node, place.sheet.options.shift)
            if vol_type == "lognormal" and shift is None:
                place.sheet.note("the lognormal vols have no shift; set shift if they should")
            quote = {
                "expiry": node[0],
                "tenor": node[1],
                "vol_type": vol_type,
                "shift": (shift or 0.0) if vol_type == "lognormal" else 0.0,
                "strike_offsets": list(smile),
                "vols": list(smile.values()),
            }
            quotes.append((quote, place))
        return quotes

    def _add(self, table: SwaptionTable) -> None:
        sheet, at_the_money = table.sheet, atm_vols(table)
        wings = [vol for vol in table.vols if vol.strike or table.absolute]
        known = next((self.atm[vol.node] for vol in wings if vol.node in self.atm), None)
        borrows_units = False
        if at_the_money or known is None:
            whole = [vol.value for vol in at_the_money or table.vols]
            vol_type, units = settle_vols(sheet, whole, table.vol_type, table.heading)
        else:
            said = captions.first(sheet, captions.vol_units, table.heading)
            vol_type = table.vol_type or stated_vol_type(sheet, table.heading) or known.vol_type
            units = said or sheet.options.vol_units or known.units
            sheet.vol_type, sheet.units["vols"] = vol_type, units
            is_bare = any(vol.value.units is None for vol in wings)
            borrows_units = is_bare and not (said or sheet.options.vol_units)
        for vol in at_the_money:
            self._put(table, vol, 0.0, vol.value.decimal(units), vol_type)
            self.atm[vol.node] = _Atm(self.vols.values[vol.node, 0.0], vol_type, units)
        if wings:
            sheet.smiles = "spreads" if self._are_spreads(table, wings, units) else "vols"
        if borrows_units and sheet.smiles == "spreads":  # whole vols would show a wrong unit
            sheet.warn("assumed", f"the smiles were taken in the ATM vols' units ({units})")
        if sheet.smiles != "spreads":
            # A zero at the money is only a place-holder among spreads.
            wings += [vol for vol in table.vols if not vol.strike and not vol.value.value]
        for vol in wings:
            place, offset, value = Place(sheet, vol.row), vol.strike, vol.value.decimal(units)
            if table.absolute:
                offset = round(offset - forward(self._market, vol.node, place), 10)
            if sheet.smiles == "spreads":
                if vol.node not in self.atm:
                    raise place.error(
                        f"{node_name(vol.node)} has spreads, but no ATM vol in any file"
                    )
                value = rounded(value + self.atm[vol.node].vol)
            self._put(table, vol, offset, value, vol_type)

    def _put(
        self, table: SwaptionTable, vol: Vol, offset: float, value: float, kind: VolType
    ) -> None:
        place = Place(table.sheet, vol.row)
        if value <= 0:
            raise place.error(
                f"the vol of {node_name(vol.node)} at {1e4 * offset:+g} bp comes to {value:g}, and "
                "must be above zero; leave a missing one empty or write N/A"
            )
        if self._types.values.get(vol.node, kind) != kind:
            detail = f"{node_name(vol.node)} has normal and lognormal vols"
            raise table.sheet.question(detail, "vol_type", list(VOLS), vol.row)
        self._types.add(vol.node, kind, place)
        shift = vol.shift
        if shift is None and kind == "lognormal" and vol.node not in self._shifts.values:
            shift = stated_shift(table.sheet, table.heading, vol.row)
        if shift is not None:
            self._shifts.add(vol.node, shift, place)
        self.vols.add((vol.node, offset), value, place)

    def _are_spreads(self, table: SwaptionTable, wings: list[Vol], units: Units) -> bool:
        sheet = table.sheet
        if sheet.options.smiles:
            return sheet.options.smiles == "spreads"
        shares = [
            abs(vol.value.decimal(units)) / self.atm[vol.node].vol
            for vol in wings
            if vol.node in self.atm
        ]
        if not shares:
            zeros = [vol for vol in table.vols if not vol.strike and not vol.value.value]
            return bool(zeros) or any(vol.value.value < 0 for vol in wings)
        share = median(shares)
        if _LARGEST_SPREAD < share < _SMALLEST_VOL:
            detail = f"quotes away from the money are about {share:.0%} of the ATM vols"
            return sheet.ask(detail, "smiles", ("vols", "spreads")) == "spreads"
        if share > _LARGEST_VOL:
            raise sheet.error(
                f"quotes away from the money are about {share:.0f} times the ATM vols; write their "
                "units in their title, or after each"
            )
        return share <= _LARGEST_SPREAD


def _of_the_wanted_type(tables: list[SwaptionTable]) -> list[SwaptionTable]:
    """The tables, less those of another type than `vol_type`, if that leaves any.

    A desk's workbook often has its cube twice, as normal and as lognormal vols.
    """
    asked = tables[0].sheet.options.vol_type if tables else None
    types = [t.vol_type or stated_vol_type(t.sheet, t.heading) for t in tables if asked]
    if not {asked, None} & set(types):
        return tables
    for table, stated in zip(tables, types, strict=True):
        if stated not in (asked, None):
            table.sheet.warn(
                "sheet_not_read", f"its {stated} vols were not read, as vol_type is {asked}"
            )
    return [table for table, stated in zip(tables, types, strict=True) if stated in (asked, None)]


def atm_vols(table: SwaptionTable) -> list[Vol]:
    return [] if table.absolute else [v for v in table.vols if not v.strike and v.value.value]

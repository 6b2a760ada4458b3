"""One cell of a table of trades, read as the term that its column is for.

The term's unit decides how: 10m is ten million as an amount, and ten months as a time. A rate is a
decimal unless the cell or its heading says % or bp, and a bare one that is too large is refused. A
list is written with bars, as in 1Y|2Y|3Y.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from sabrlmm.errors import InputError
from sabrlmm.files.options import Units
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Sheet
from sabrlmm.products.terms import Term

_SYNONYMS = {"pay": "payer", "receive": "receiver", "rec": "receiver"}
_AMOUNT = re.compile(
    r"([-+]?)[$€£¥]? ?([0-9][0-9.,' ]{0,30}?)(e[-+]?[0-9]{1,2})? ?(k|mm?|mn|mio|bn?)?"
)
_MULTIPLES = {"k": 3, "m": 6, "b": 9}
# Past these, a bare number is far likelier to be in per cent or in basis points than a decimal.
_LARGEST_BARE = {"rate": 0.25, "spread": 0.1}


def spelled(text: str) -> str:
    """'Bermudan swaption' is bermudan_swaption."""
    return re.sub(r"[ -]+", "_", text.lower())


@dataclass(frozen=True)
class Cell:
    """`units` and `multiple`, a power of ten, are what the column's heading says."""

    text: str
    sheet: Sheet
    has_decimal_commas: bool
    units: Units | None = None
    multiple: int = 0

    def split(self) -> list["Cell"]:
        return [replace(self, text=part.strip()) for part in self.text.split("|")]

    def as_offset(self) -> float | None:
        """The offset of a strike such as ATM or ATM+50, or None. It is in bp unless it says
        otherwise."""
        offset = cells.offset(self.text) if self.text.lower().startswith("atm") else None
        if offset and not offset.units and 0 < abs(offset.value) < 1:
            raise InputError(f"write {self.text!r} with bp or % after it", "strike")
        return offset.decimal("bp") if offset else None

    def read(self, term: Term, kinds: Sequence[Any], choices: Sequence[str]) -> Any:
        text = self.text
        for choice in choices:
            if spelled(choice) == spelled(_SYNONYMS.get(text.lower(), text)):
                return choice
        if bool in kinds and text.lower() in cells.FLAGS:
            return cells.FLAGS[text.lower()]
        if term.unit in ("time", "length", "notice"):
            return self._time()
        if term.unit == "amount":
            return self._amount()
        if str in kinds:
            return text
        if (number := cells.as_number(text)) is None or not {float, int}.intersection(kinds):
            wanted = " or ".join(choices) or ("true or false" if bool in kinds else "a number")
            raise InputError(f"must be {wanted}, not {text[:40]!r}")
        if float not in kinds:
            if number.value % 1 or number.units:
                raise InputError(f"must be a whole number, not {text[:40]!r}")
            return int(number.value)
        if not (number.units or self.units) and abs(number.value) > _LARGEST_BARE.get(
            str(term.unit), 1e99
        ):
            raise InputError(
                f"{text} would be {float(100 * number.value):g}%, as a bare number is a decimal; "
                f"write its units, as in {text}% or {text}bp"
            )
        return number.decimal(self.units or "decimal")

    def _time(self) -> float | str:
        if cells.is_date(self.text):
            return str(self.sheet.date(self.text))
        number = cells.as_number(self.text)
        return float(number.value) if number and not number.units else cells.length(self.text)

    def _amount(self) -> float:
        text = self.text.lower()
        match = _AMOUNT.fullmatch(f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text)
        digits = match and self._ungrouped(match[2].strip(), has_suffix=bool(match[4] or match[3]))
        if not match or not digits:
            raise InputError(
                f"{self.text[:40]!r} is not an amount; write one such as 10m, 250k or 1,000,000"
            )
        power = _MULTIPLES[match[4][0]] if match[4] else self.multiple
        return float(Decimal(match[1] + digits + (match[3] or "")).scaleb(power))

    def _ungrouped(self, text: str, *, has_suffix: bool) -> str | None:
        """With no marks between its thousands, and a point before its decimals."""
        grouped = re.fullmatch(
            r"([1-9][0-9]{0,2}([,.' ])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]*))?", text
        )
        if grouped is None:
            return text.replace(",", ".") if re.fullmatch(r"[0-9]+([.,][0-9]*)?", text) else None
        whole, mark, decimals = grouped.groups()
        if mark in ",." and whole.count(mark) == 1 and decimals is None:
            is_comma_file = (
                self.sheet.format.endswith("comma-separated") and not self.has_decimal_commas
            )
            if mark == "." and (has_suffix or self.multiple or self.sheet.format == "xlsx"):
                return text
            if not (is_comma_file if mark == "," else self.has_decimal_commas):
                raise InputError(
                    f"{self.text!r} could be {text.replace(mark, '')} or {text.replace(',', '.')}; "
                    "write it with no mark between its thousands, or as in 250k"
                )
        return f"{whole.replace(mark, '')}.{decimals or ''}"

"""The form of POST /v1/markets/import, and its account of how each file was read."""

import json
from typing import Annotated, Any, Literal

from fastapi import UploadFile
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from sabrlmm_service.schemas.base import Date, Reply, Text
from sabrlmm_service.schemas.markets import Conventions, Currency, MarketSaved

Units = Literal["decimal", "percent", "bp"]
VolType = Literal["normal", "lognormal"]
Layout = Literal[
    "node_rows", "quote_rows", "atm_matrix", "sabr_blocks", "ore", "curve", "fixings",
    "cms_spreads", "json",
]  # fmt: skip


def _name_or_json(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith("{") and len(value) < 500:
        return json.loads(value)
    return value


class ImportOptions(BaseModel):
    """Each field settles something that a file may leave open."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    as_of: Date | None = None
    """The market's date. It also picks one day from a file that holds several."""
    currency: Currency | None = None
    """It also picks one currency from a file that holds several."""
    conventions: Annotated[Conventions | None, BeforeValidator(_name_or_json)] = None
    """A name, or the JSON of custom conventions."""
    fixed_period: float | None = None
    float_period: float | None = None
    vol_type: VolType | None = None
    vol_units: Units | None = None
    shift: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """Of lognormal vols or SABR parameters, as a decimal."""
    smiles: Literal["vols", "spreads"] | None = None
    """Whether quotes away from the money are vols, or spreads over the ATM vol."""
    strikes: Literal["offsets", "absolute"] | None = None
    """Whether strikes are offsets from the forward."""
    strike_units: Units | None = None
    rate_units: Units | None = None
    """Of par rates, zero rates, forwards, fixings and shifts in the files."""
    curve_type: Literal["discount_factors", "zero_rates", "par_rates"] | None = None
    """Which of a curve sheet's columns to read, or what its one `rate` column holds."""
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "simple"] | None = None
    """Of zero rates."""
    forward_curve: Text | None = None
    """Of two curves, the name of the file or sheet that holds the forward curve."""
    curve_name: Text | None = None
    """Which of an ORE file's named curves and cubes to read, such as SOFR."""
    matrix_rows: Literal["expiry", "tenor"] | None = None
    """What runs down the side of a matrix."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read 03/05/2024."""
    duplicates: Literal["first", "last"] | None = None
    """Which value to keep of a key given twice. Without this, that is an error."""


class ImportForm(ImportOptions):
    files: list[UploadFile]
    """CSV, text or xlsx files of vols, curves and fixings, or a market as JSON."""

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, fields: Any) -> Any:
        # A browser sends the boxes that were left empty.
        return {k: v for k, v in fields.items() if v != ""} if isinstance(fields, dict) else fields


class SkippedRows(Reply):
    reason: str
    count: int
    rows: list[int]
    """The first 20 row numbers."""


class FileReading(Reply):
    """How one file, or one sheet of a workbook, was read."""

    file: str
    sheet: str | None
    format: str
    """Such as "xlsx", or "text, utf-8, comma-separated"."""
    layout: Layout | None
    """Null for a sheet that was not read."""
    vol_type: VolType | None
    smiles: Literal["vols", "spreads"] | None
    units: dict[str, Units]
    """By kind of number: vols, strikes, rates and so on."""
    rows_read: int
    rows_skipped: list[SkippedRows]
    empty_cells: int
    """Vols and parameters that were empty or N/A, and are holes in the cube."""
    notes: list[str]


class MarketImported(MarketSaved):
    files: list[FileReading]

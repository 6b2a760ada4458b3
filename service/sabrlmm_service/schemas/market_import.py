"""The upload forms for importing markets, histories and trades, which are generated from the core's
import options; and the reply's account of how each file was read."""

import json
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import UploadFile
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator

from sabrlmm.files import ImportOptions, Layout, TradeOptions, Units, VolType
from sabrlmm.products import declared
from sabrlmm_service.schemas.base import Date, Reply, Text
from sabrlmm_service.schemas.markets import Conventions, Currency, MarketSaved


def _name_or_json(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith("{") and len(value) < 20_000:
        return json.loads(value)
    return value


_STRICTER: dict[str, Any] = {
    "as_of": Date | None,
    "currency": Currency | None,
    "conventions": Annotated[Conventions | None, BeforeValidator(_name_or_json)],
    "shift": Annotated[float, Field(ge=0, le=0.5)] | None,
    **dict.fromkeys(("forward_curve", "curve_name", "swap_tenor"), Text | None),
    **dict.fromkeys(
        ("ignore_columns", "ignore_sheets"), Annotated[str, Field(max_length=5000)] | None
    ),
    "columns": Annotated[dict[str, Text] | None, BeforeValidator(_name_or_json)],
    "by_file": Annotated[dict[str, dict[str, Text | float]] | None, BeforeValidator(_name_or_json)],
}


class _Form(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, fields: Any) -> Any:
        # A browser sends the boxes that were left empty.
        return {k: v for k, v in fields.items() if v != ""} if isinstance(fields, dict) else fields

    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"files"}, exclude_none=True)


def _form_of(options: type) -> Any:
    fields: dict[str, Any] = {
        name: (_STRICTER.get(name, annotation), Field(None, description=term.about))
        for name, annotation, term in declared(options)
    }
    return create_model("_Options", __base__=_Form, **fields)


if TYPE_CHECKING:
    _MarketOptions = _Form
    _TradeOptions = _Form
else:
    _MarketOptions = _form_of(ImportOptions)
    _TradeOptions = _form_of(TradeOptions)


class ImportForm(_MarketOptions):
    """Each field but `files` settles something that a file may leave open."""

    files: list[UploadFile]
    """CSV, text, xlsx or JSON files of vols, curves and fixings."""


class TradesForm(_TradeOptions):
    """Each field but `files` settles something that a table may leave open."""

    files: list[UploadFile]
    """ORE's portfolio XML, CSV, xlsx or JSON."""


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

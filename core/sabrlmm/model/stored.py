"""A model's stored form: JSON, in a file or in the service's store.

    {"format": FORMAT, "value": {"source": {"market": ...}, "model": ...}}

The market is kept as the body that builds it, so a stored model needs nothing else to open.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from sabrlmm.errors import InputError, Notice
from sabrlmm.market import market_to_dict
from sabrlmm.market.from_dict import stored_market
from sabrlmm.model.corrections import CmsCorrections, Corrections, QuoteRatios
from sabrlmm.model.fit import Calibration, CapFit, FitReport, NodeFit, SpreadFit
from sabrlmm.model.grid import Grid
from sabrlmm.model.model import Model, with_origin
from sabrlmm.model.parameters import Parameters, Refinement

# Raise this when any stored form changes, and keep reading the older ones:
# service/tests/formats/ holds a sample of each.
FORMAT = 5

Document = dict[str, Any]


def _keys(plain: str = "", arrays: str = "", **parts: type) -> dict[str, type]:
    return dict.fromkeys(plain.split(), object) | dict.fromkeys(arrays.split(), np.ndarray) | parts


_AXES = "expiries tenors moneyness"
_BY_STRIKE = "market_vols analytic_vols simulated_vols std_errors scored rms_error max_error flags"
# The stored keys of each class. They are the format, so a field that is added is not stored until
# it is here, and one that is renamed fails to load until its old key is read into it.
_KEYS: dict[type, dict[str, type]] = {
    Model: _keys(
        "local_vol shift",
        grid=Grid,
        parameters=Parameters,
        calibration=Calibration,
        corrections=Corrections,
        fit=FitReport,
        warnings=Notice,
    ),
    Grid: _keys(arrays="times"),
    Parameters: _keys(
        "vol_mean_reversion vol_ceiling",
        "vol skew vol_of_vol correlation_decay",
        refinement=Refinement,
    ),
    Refinement: _keys(arrays="starts vol skew vol_of_vol correlation_decay"),
    Calibration: _keys(
        "method mapping polish correlation_decay vol_mean_reversion atm_matrix cap_weight "
        "vol_ceiling"
    ),
    Corrections: _keys(arrays=f"{_AXES} ratios", cms=CmsCorrections, quotes=QuoteRatios),
    CmsCorrections: _keys(arrays=f"{_AXES} convexities spreads"),
    QuoteRatios: _keys(arrays="places fitted measured errors pilots slopes"),
    FitReport: _keys(
        "rms_error max_error paths polish spread_rms_error spread_max_error cap_rms_error "
        "cap_max_error",
        nodes=NodeFit,
        spreads=SpreadFit,
        caps=CapFit,
    ),
    NodeFit: _keys(f"expiry tenor forward strike_offsets converted_vols {_BY_STRIKE}"),
    CapFit: _keys(f"maturity period forward strikes {_BY_STRIKE}"),
    SpreadFit: _keys(
        "expiry long_tenor short_tenor market_vol analytic_vol simulated_vol std_error "
        "strike_offset"
    ),
    Notice: _keys("code detail"),
}


def model_document(model: Model, source: Document) -> Document:
    """`source` has what the caller gave: `market`, `market_id`, `grid` and `warm_start`."""
    return {"source": source, "model": _written(model)}


def model_from(document: Document) -> Model:
    model: Model = _read(
        Model, document["model"], market=stored_market(document["source"]["market"])
    )
    if (table := model.cms_corrections) is not None:  # formats before 5 may hold a failed ratio
        np.nan_to_num(table.convexities, copy=False, nan=1.0)
    return with_origin(model) if has_origin(document) else model


def has_origin(document: Document) -> bool:
    """Whether its parameters have a refinement. Its `origin` is not stored, but rebuilt."""
    return document["model"]["parameters"].get("refinement") is not None


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """The file is written whole or not at all."""
    document = model_document(model, {"market": market_to_dict(model.market)})
    draft = Path(f"{os.fspath(path)}.{os.getpid()}.part")
    try:
        draft.write_text(
            json.dumps({"format": FORMAT, "value": document}, allow_nan=False), encoding="utf-8"
        )
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_model(path: str | os.PathLike[str]) -> Model:
    return model_in(Path(path).read_bytes(), Path(path).name)


def model_in(stored: bytes, name: str) -> Model:
    try:
        envelope = json.loads(stored)
        if envelope["format"] <= FORMAT:
            return model_from(envelope["value"])
    except (ValueError, LookupError, TypeError, AttributeError):
        detail = f"{name} is not a whole saved model; `Model.save` writes one"
        raise InputError(f"{detail}, and `read_market` reads a market") from None
    raise InputError(
        f"{name} was saved in format {envelope['format']}, and this release reads up to {FORMAT}; "
        "upgrade sabrlmm"
    )


def _written(value: Any) -> Any:
    if (keys := _KEYS.get(type(value))) is not None:
        return {key: _written(getattr(value, key)) for key in keys}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_written(item) for item in value] if isinstance(value, tuple | list) else value


def _read(kind: type, value: Any, **given: object) -> Any:
    """A key that an earlier format lacks takes its field's default."""
    if kind in _KEYS and isinstance(value, dict):
        return kind(**{key: _read(_KEYS[kind][key], each) for key, each in value.items()}, **given)
    if not isinstance(value, list):
        return value
    return (
        np.array(value, dtype=np.float64)
        if kind is np.ndarray
        else tuple(_read(kind, each) for each in value)
    )

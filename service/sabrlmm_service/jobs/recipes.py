"""A `Recipe` is a request for a model, together with its market. The API uses it to find the
model's id and check the request, and to build a model from given parameters. A worker uses it to
calibrate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from sabrlmm.calibration import (
    CALIBRATOR_REVISION,
    FitSize,
    calibrate,
    fit_size,
    least_bytes,
    set_up,
)
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market, stored_market
from sabrlmm.model import Grid, Model, build_model, model_document
from sabrlmm_service.build import BUILD
from sabrlmm_service.schemas.models import Calibration, Grid as GridBody, ModelRequest
from sabrlmm_service.store.formats import Document, content_id

_NO_SHIFT = Notice(
    code="no_shift",
    detail="no `shift` was given, so it is 0, and no rate can fall below that",
)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """`request` names its market by id, and `market_content` is that market's stored form."""

    request: ModelRequest
    market_content: Document

    @classmethod
    def from_stored(cls, document: Document) -> "Recipe":
        return cls(request=ModelRequest(**document["request"]), market_content=document["market"])

    def stored(self) -> Document:
        return {"request": self.request.model_dump(mode="json"), "market": self.market_content}

    @cached_property
    def _market(self) -> Market:
        return stored_market(self.market_content)

    @cached_property
    def _grid(self) -> Grid:
        return (self.request.grid or GridBody()).to_core(self._market)

    @property
    def _calibration(self) -> Calibration:
        return self.request.calibration or Calibration()

    @property
    def _has_vols(self) -> bool:
        return bool(self._market.swaption_quotes or self._market.swaption_sabr)

    @cached_property
    def model_id(self) -> str:
        """The hash of all that decides the model: a mended calibrator never serves a stale fit."""
        inputs = self.request.model_dump(exclude={"grid", "calibration"}, exclude_none=True)
        inputs["times"] = self._grid.times.round(12).tolist()
        if self.request.parameters is None:
            inputs |= {"calibration": self._calibration.model_dump(), "by": CALIBRATOR_REVISION}
        return content_id(inputs)

    @property
    def least_bytes(self) -> int:
        return least_bytes(self._market, self._grid)

    def check_calibration(self) -> FitSize:
        """Refuse now what a worker would refuse at once."""
        calibration = self._calibration.to_core()
        if not self._has_vols:
            why = "the market has no swaption vols to calibrate to; add some, or give `parameters`"
            raise InputError(why, "calibration")
        local_vol, shift = self.request.local_vol, self.request.shift
        terms = {"local_vol": local_vol, "shift": shift, "settings": calibration}
        return fit_size(set_up(self._market, self._grid, **terms))  # type: ignore[arg-type]

    def build(self) -> Document:
        """The stored form of the model with the request's own parameters."""
        request = self.request
        assert request.parameters is not None
        model = build_model(
            self._market,
            self._grid,
            local_vol=request.local_vol,
            shift=request.shift,
            **request.parameters.model_dump(),
        )
        if request.shift is None and not model.shift and self._has_vols:
            model = replace(model, warnings=(*model.warnings, _NO_SHIFT))
        return self._document(model)

    def calibrate(
        self, warm_start: Model | None, progress: Callable[[float], None], threads: int
    ) -> Document:
        """The stored form of the calibrated model."""
        model = calibrate(
            self._market,
            self._grid,
            local_vol=self.request.local_vol,
            shift=self.request.shift,
            calibration=self._calibration.to_core(),
            warm_start=warm_start,
            progress=progress,
            threads=threads,
        )
        return self._document(model)

    def _document(self, model: Model) -> Document:
        source = self.request.model_dump(include={"market_id", "warm_start"})
        grid = source["grid"] = (self.request.grid or GridBody()).model_dump()
        if grid["dates"] is None:
            grid["period"] = grid["period"] or 1.0
            grid["maturity"] = grid["maturity"] or model.grid.maturity
        return model_document(model, source | {"market": self.market_content, "release": BUILD})

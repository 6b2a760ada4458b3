"""The terms of a scenario, and the model that it leads to.

A `Scenario` shifts the curves' pillars and the quoted normal vols. A `Shock` finds the pillars and
nodes that it names, and refits the model to the shifted market, with no new calibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, get_args

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.calibration.quote_moves import Node
from sabrlmm.dates.indices import index_key
from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.formulas.cap_quotes import build_caps
from sabrlmm.market import Time
from sabrlmm.market.cube import build_cube
from sabrlmm.model import Model
from sabrlmm.products.terms import Term
from sabrlmm.risk.buckets import ModelRisk, require_quotes
from sabrlmm.risk.pillars import pillars, shifted
from sabrlmm.risk.results import CurveName, Instrument

_LARGEST_CURVE_SHIFT, _LARGEST_VOL_SHIFT = 0.1, 0.05
# A bucket is named by its time to within this share of it: a label's roll and its spot lag.
_NEAR_SHARE, _NEAR_DAYS = 0.002, 7 / 365
_MOST, _ADD = 500, "Shifts in a list add up."


@dataclass(frozen=True, kw_only=True)
class CurveShift:
    """Added to the zero rate or the par quote of one pillar, or of all a curve's."""

    shift: Annotated[float, Term("10 bp is 0.001.")]
    curve: Annotated[CurveName, Term('Or "forward", or one of `index_curves`.', "text")] = (
        "discount"
    )
    time: Annotated[Time | None, Term("The pillar's, as a delta gives it.", "time")] = None


@dataclass(frozen=True, kw_only=True)
class VolShift:
    """Added to the normal vols of the nodes with this expiry and tenor; one left out means any."""

    shift: Annotated[float, Term("1 bp is 0.0001.")]
    expiry: Annotated[Time | None, Term("For caps, the maturity.", "time")] = None
    tenor: Annotated[Time | None, Term("For caps, the period.", "length")] = None
    instrument: Annotated[
        Instrument | None, Term("By default swaptions; and caps too, if neither of those is given.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The model is refitted to the shifted market, and the trades repriced on the same draws."""

    id: Annotated[str | None, Term("The caller's name for it.", "text")] = None
    curve_shift: Annotated[
        float | Sequence[CurveShift], Term(f"A number shifts every pillar. {_ADD}", most=_MOST)
    ] = 0.0
    vol_shift: Annotated[
        float | Sequence[VolShift], Term(f"A number shifts every node. {_ADD}", most=_MOST)
    ] = 0.0


class Shock:
    """A scenario, checked against a model. `moved` is that model on its curves, not refitted."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        with inside("curve_shift"):
            by_pillar = _by_pillar(model, scenario.curve_shift)
            try:
                self.moved = replace(model, market=shifted(model.market, by_pillar))
            except InputError as error:
                raise InputError(f"the model cannot take these curves ({error})") from None
        with inside("vol_shift"):
            self._by_node = _by_node(model, scenario.vol_shift)

    def refitted(self, simulated: bool) -> Model:
        """The model refitted to the scenario. A model from `parameters` keeps them."""
        if self._model.calibration is None:
            return self.moved
        response = ModelRisk.of(self._model).response
        by_node = np.broadcast_to(self._by_node, len(response.moves.nodes))
        return response.refit(
            self.moved.market, response.moves.level @ by_node, simulated=simulated
        )


def _by_pillar(model: Model, shifts: float | Sequence[CurveShift]) -> FloatArray:
    curves, times = map(np.array, zip(*pillars(model.market), strict=True))
    if not isinstance(shifts, Sequence):
        return np.full(len(times), _checked(shifts, _LARGEST_CURVE_SHIFT))
    total = np.zeros(len(times))
    for index, each in enumerate(shifts):
        with inside(index):
            with inside("curve"):
                chosen = curves == (each.curve if each.curve in curves else index_key(each.curve))
            if not chosen.any():
                known = " or ".join(dict.fromkeys(curves.tolist()))
                raise InputError(f"the market has no such curve; use {known}", "curve")
            if each.time is not None:
                with inside("time"):
                    chosen = _at(times, model.market.time(each.time), chosen)
            total[chosen] += _checked(each.shift, _LARGEST_CURVE_SHIFT, "shift")
    return total


def _by_node(model: Model, shifts: float | Sequence[VolShift]) -> FloatArray:
    if not shifts:
        return np.zeros(1)
    require_quotes(model)
    market = model.market
    swaptions, caps = [n for n in build_cube(market).nodes if not n.wild], build_caps(market).nodes
    nodes: list[Node] = [*swaptions, *caps]
    coordinates = [(n.expiry, n.tenor) for n in swaptions] + [
        (cap.expiry, cap.period) for cap in caps
    ]
    (expiries, tenors), is_cap = np.array(coordinates).T, np.arange(len(nodes)) >= len(swaptions)
    total = np.zeros(len(nodes))
    if not isinstance(shifts, Sequence):
        total += _checked(shifts, _LARGEST_VOL_SHIFT)
    for index, each in enumerate(shifts if isinstance(shifts, Sequence) else ()):
        if each.instrument not in (None, *get_args(Instrument)):
            raise InputError("use swaption or cap", index, "instrument")
        everything = each.instrument is each.expiry is each.tenor is None
        chosen = (is_cap == (each.instrument == "cap")) | everything
        if not chosen.any():
            raise InputError("the market has no cap quotes to shift", index, "instrument")
        if each.expiry is not None:
            with inside(index, "expiry"):
                chosen = _at(expiries, market.time(each.expiry), chosen)
        if each.tenor is not None:
            with inside(index, "tenor"):
                chosen = _at(tenors, nominal_years(each.tenor), chosen)
        total[chosen] += _checked(each.shift, _LARGEST_VOL_SHIFT, index, "shift")
    for node, shift in zip(nodes, total, strict=True):
        if node.normal_vols.min() + shift <= 0:
            raise InputError(f"this leaves no vol at {node.name}; shift it by less")
    return total


def _at(times: FloatArray, wanted: float, among: BoolArray) -> BoolArray:
    """Of the buckets `among`, those nearest to the `wanted` time. It is an error if none
    is near.
    """
    distances = np.where(among, np.abs(times - wanted), np.inf)
    if distances.min() > _NEAR_DAYS + _NEAR_SHARE * wanted:
        nearest = times[distances.argmin()]
        raise InputError(f"no bucket is at {wanted:.4g} years; the nearest is at {nearest:.6g}")
    return np.asarray(distances == distances.min())


def _checked(shift: float, largest: float, *field: str | int) -> float:
    if not abs(shift) <= largest:
        raise InputError(f"give a decimal within {largest:g} of 0: 10 bp is 0.001", *field)
    return shift

"""Quoted smiles, and their cleaning into the weighted normal vols that a fit aims at.

A quote is placed by its *offset*, the strike less the forward. Fits are judged within the *band*:

    |offset| <= min(200 bp, 2 * ATM normal vol * sqrt(expiry))

A quote outside it has its weight multiplied by max(r^12, 0.05 r^3), with r = band / |offset|. These
rules and thresholds are our own.

A shifted rate cannot pass -shift, its *barrier*. Near it a lognormal vol says little of the price,
so such quotes count for less, and those beyond it are dropped.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.errors import InputError, Notice
from sabrlmm.options.vanilla import VolType, convert_vol
from sabrlmm.sabr.hagan import HaganSabr

# Fits are judged within 200 bp and two ATM standard deviations of the forward.
_BAND_OFFSET = 0.02
_BAND_DEVIATIONS = 2.0
# Quotes outside the band still count a little: at short expiries they alone fix the shape.
_WING_WEIGHT = 0.05
# A lognormal vol says little of the normal one once strike + shift is this part of the forward's.
_NEAR_BARRIER = 0.15
# The range of a market's typical vol. Outside it lies a mistake of units or of vol type.
_PLAUSIBLE = {"normal": (0.0002, 0.08), "lognormal": (0.015, 4.0)}


@dataclass(frozen=True, kw_only=True)
class QuotedSmile:
    """Vols at `strikes`, or at `strike_offsets` from the forward. A vol of None is a hole."""

    forward: float
    expiry: float
    vol_type: VolType
    vols: Sequence[float | None]
    strike_offsets: Sequence[float] | None = None
    strikes: Sequence[float] | None = None
    shift: float = 0.0

    def __post_init__(self) -> None:
        for name in ("forward", "shift"):
            if not abs(getattr(self, name)) <= 1:
                raise InputError("must be a decimal, like 0.03 for 3%", name)
        if not 0 < self.expiry <= 200:
            raise InputError("must be above 0, and in years", "expiry")
        if self.vol_type not in _PLAUSIBLE:
            raise InputError('must be "normal" or "lognormal"', "vol_type")
        if (self.strikes is None) == (self.strike_offsets is None):
            raise InputError("give exactly one of strike_offsets and strikes", "strike_offsets")
        name, offsets = "strikes" if self.strike_offsets is None else "strike_offsets", self.offsets
        if len(offsets) != len(self.vols):
            raise InputError(f"give one for each of the {len(offsets)} {name}, or null", "vols")
        seen = set()
        for index, (offset, vol) in enumerate(zip(offsets, self.vols, strict=True)):
            if not abs(offset) <= 1:
                raise InputError("must be a decimal, like 0.005 for 50 bp", name, index)
            if offset in seen:
                raise InputError("is given twice", name, index)
            seen.add(offset)
            if vol is not None and not 0 < vol < math.inf:
                detail = f"a vol of {vol:g} is not a quote; use null where there is none"
                raise InputError(detail, "vols", index)

    @property
    def offsets(self) -> list[float]:
        if self.strikes is not None:
            return [strike - self.forward for strike in self.strikes]
        return [] if self.strike_offsets is None else list(self.strike_offsets)


@dataclass(frozen=True, kw_only=True, eq=False)
class NormalQuotes:
    """One smile's usable quotes, by rising offset. A doubtful quote has a weight below 1."""

    forward: float
    expiry: float
    offsets: FloatArray
    normal_vols: FloatArray
    weights: FloatArray
    atm_vol: float

    @property
    def band(self) -> float:
        return band_width(self.atm_vol, self.expiry)

    @cached_property
    def band_weights(self) -> FloatArray:
        """`weights` within the band, and 0 outside it."""
        return self.weights * in_band(self)

    def fit_weights(self) -> FloatArray:
        """`weights`, falling steeply outside the band.

        They fall continuously, so that a small bump to the market cannot make the fit jump.
        """
        inside = self.band / np.maximum(np.abs(self.offsets), self.band)
        return np.asarray(self.weights * np.maximum(inside**12, _WING_WEIGHT * inside**3))


def band_width(atm_vol: float, expiry: float) -> float:
    return min(_BAND_OFFSET, _BAND_DEVIATIONS * atm_vol * math.sqrt(expiry))


def in_band(quotes: NormalQuotes) -> BoolArray:
    """The quotes within both 200 bp and two ATM standard deviations of the forward."""
    return np.abs(quotes.offsets) <= quotes.band + 1e-12


def check_units(vols: Sequence[float | None], vol_type: VolType, *field: str | int) -> None:
    """Refuse vols that are nearly all implausible. One wild vol is not a mistake of units."""
    given = [vol for vol in vols if vol is not None]
    low, high = _PLAUSIBLE[vol_type]
    if not given or low <= (typical := statistics.median(given)) <= high:
        return
    if vol_type == "lognormal":
        hint = "per cent" if typical > high else 'normal vols, which need vol_type "normal"'
        example = "0.35 for 35%"
    else:
        hint = 'per cent, or lognormal vols, which need vol_type "lognormal"'
        hint = "basis points" if typical > 4 else hint if typical > high else "divided by 100 twice"
        example = "0.0092 for 92 bp"
    raise InputError(
        f"check the units: {vol_type} vols near {typical:.4g} look like they are {hint}. "
        f"Give decimals, such as {example}",
        *field,
    )


def clean_quotes(
    forward: float,
    expiry: float,
    vol_type: VolType,
    shift: float,
    offsets: Sequence[float],
    vols: Sequence[float | None],
) -> tuple[NormalQuotes | None, list[Notice]]:
    """Sort, convert to normal vol, and drop what is unusable. None if nothing is left."""
    # a) Sort by strike, and drop holes and any lognormal quote at or below the barrier.
    pairs = sorted((x, vol) for x, vol in zip(offsets, vols, strict=True) if vol is not None)
    warnings = []
    if vol_type == "lognormal":
        barrier = -(forward + shift) if forward + shift > 0 else math.inf
        if dropped := [x for x, _ in pairs if x <= barrier]:
            detail = (
                f"dropped the lognormal vols at {_bp(dropped)}, where the strike or the forward "
                f"of {forward:.4%} is not above minus the shift of {shift:g}"
            )
            warnings.append(Notice(code="quote_dropped", detail=detail))
            pairs = pairs[len(dropped) :]
    if not pairs:
        return None, warnings

    # b) Convert to normal vol, with less weight near the barrier.
    at, normal = np.array(list(zip(*pairs, strict=True)), dtype=float)
    weights = np.ones(len(at))
    if vol_type == "lognormal":
        normal = convert_vol(forward, forward + at, expiry, normal, to="normal", shift=shift)
        weights = np.minimum((1 + at / (forward + shift)) / _NEAR_BARRIER, 1.0) ** 3
        if weights[0] < 1:
            detail = (
                f"gave less weight to the lognormal vols at {_bp(at[weights < 1].tolist())}, "
                f"where the strike is only just above minus the shift of {shift:g}"
            )
            warnings.append(Notice(code="quote_down_weighted", detail=detail))
    # c) Drop isolated outliers, and read the ATM vol off the rest.
    if spikes := _spikes(at.tolist(), normal.tolist()):
        detail = f"dropped the vols at {_bp(at[spikes].tolist())}: far from those beside them"
        warnings.append(Notice(code="wild_quote", detail=detail))
        at, normal, weights = (np.delete(column, spikes) for column in (at, normal, weights))
    atm_vol = float(np.interp(0.0, at, normal))
    quotes = NormalQuotes(
        forward=forward,
        expiry=expiry,
        offsets=at,
        normal_vols=normal,
        weights=weights,
        atm_vol=atm_vol,
    )
    return quotes, warnings


def sample_hagan(smile: HaganSabr, offsets: FloatArray) -> NormalQuotes:
    """A Hagan smile as quotes, leaving out strikes near its barrier, where it is not trusted."""
    if smile.has_barrier:
        offsets = offsets[offsets > (_NEAR_BARRIER - 1) * (smile.forward + smile.shift)]
    vols = smile.normal_vols(smile.forward + offsets)
    return NormalQuotes(
        forward=smile.forward,
        expiry=smile.expiry,
        offsets=offsets,
        normal_vols=vols,
        weights=np.ones(len(offsets)),
        atm_vol=float(np.interp(0.0, offsets, vols)),
    )


def above(quotes: NormalQuotes, shift: float) -> tuple[NormalQuotes, list[Notice]]:
    """Only the quotes that a model with its barrier at -shift can price."""
    if quotes.offsets[0] > -(quotes.forward + shift):
        return quotes, []
    first = int(np.searchsorted(quotes.offsets, -(quotes.forward + shift), side="right"))
    detail = (
        f"left out the quotes at {_bp(quotes.offsets[:first].tolist())}, which need a shift "
        f"above {-(quotes.forward + quotes.offsets[0]):.4g}"
    )
    kept = replace(
        quotes,
        offsets=quotes.offsets[first:],
        normal_vols=quotes.normal_vols[first:],
        weights=quotes.weights[first:],
    )
    return kept, [Notice(code="strike_below_shift", detail=detail)]


def _spikes(offsets: list[float], vols: list[float]) -> list[int]:
    """The indices of isolated outliers.

    Such a quote differs from each of its two nearest neighbours by more than any smile's slope
    explains, while those two agree.
    """

    def apart(i: int, j: int) -> bool:
        low, high = min(vols[i], vols[j]), max(vols[i], vols[j])
        return high > 2 * low and high - low > 0.75 * abs(offsets[i] - offsets[j])

    # A spike is over twice or under half a quote beside it.
    if len(vols) < 3 or all(b <= 2 * a <= 4 * b for a, b in pairwise(vols)):
        return []
    spikes = []
    for i in range(len(vols)):
        middle = min(max(i, 1), len(vols) - 2)
        j, k = (other for other in (middle - 1, middle, middle + 1) if other != i)
        if apart(i, j) and apart(i, k) and not apart(j, k):
            spikes.append(i)
    return spikes if len(spikes) < len(vols) else []


def _bp(offsets: Sequence[float]) -> str:
    return ", ".join(f"{1e4 * offset:+.4g}" for offset in offsets) + " bp"

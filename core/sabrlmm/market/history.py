"""Past days' zero rates and vols, their daily moves, and the correlations that those show.

Value at risk reads the moves. The correlations stand in for CMS spread quotes where a market has
none. With dz a day's moves in the zero rates, a forward swap rate that starts in s years moves by
J(s) dz, where J is its gradient on the history's average curve. For a pair of swap rates and an
expiry T:

    C           = mean over s in (0, T) of Cov(J_long(s) dz, J_short(s) dz)
    correlation = C_12 / sqrt(C_11 C_22)

Zero rates are linear between the history's tenors, and flat beyond them.
"""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.market.quotes import CmsSpreadQuote
from sabrlmm.views.text import brief

MOST_DAYS, MOST_COLUMNS = 10_000, 400
# In days. The change between two rows that are further apart is not counted as a daily move.
LONGEST_GAP = 7
_FEWEST_TO_CORRELATE = 60
_PAIRS, _EXPIRIES = ((10, 2), (30, 2), (30, 10)), (1, 2, 5, 10)
_STARTS_A_YEAR = 4


class DailyMoves(NamedTuple):
    """A row for each of `dates`: the change since the day before it."""

    dates: list[datetime.date]
    zero_rates: FloatArray
    normal_vols: FloatArray

    def last(self, days: int) -> "DailyMoves":
        return DailyMoves(self.dates[-days:], self.zero_rates[-days:], self.normal_vols[-days:])


@brief
@dataclass(frozen=True, kw_only=True, eq=False)
class History:
    """`zero_rates[day, tenor]` are continuous. `normal_vols[day, node]` are those of swaptions at
    the money, and each of `nodes` is an expiry and a tenor. Times are years, and NaN is a hole."""

    dates: Sequence[datetime.date]
    tenors: Sequence[float]
    zero_rates: FloatArray
    nodes: Sequence[Sequence[float]] = ()
    normal_vols: FloatArray | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        if not 2 <= len(self.dates) <= MOST_DAYS or np.any(self._gaps <= 0):
            raise InputError(f"give 2 to {MOST_DAYS:,} days, the oldest first", "dates")
        if not len(self.tenors) or np.any(np.diff([0.0, *self.tenors]) <= 0):
            raise InputError("give some, in years, the shortest first", "tenors")
        for name, columns in (("zero_rates", self.tenors), ("normal_vols", self.nodes)):
            given, shape = getattr(self, name), (len(self.dates), len(columns))
            values = np.array(np.zeros((shape[0], 0)) if given is None else given, dtype=float)
            if values.shape != shape or shape[1] > MOST_COLUMNS:
                detail = f"give {shape[1]} for each day, in {MOST_COLUMNS} columns at most"
                raise InputError(detail, name)
            if np.any(np.abs(values) > 1.0):
                raise InputError("give decimals, so that 4% is 0.04", name)
            object.__setattr__(self, name, values)
        if not self.moves.dates:
            detail = f"no two days within {LONGEST_GAP} of each other have rates; give a row a day"
            raise InputError(detail, "dates")

    @property
    def _gaps(self) -> Any:
        return np.diff([day.toordinal() for day in self.dates])

    @cached_property
    def moves(self) -> DailyMoves:
        """A hole in the rates moves as the tenors beside it do, and one in the vols as that day's
        others do on average."""
        assert self.normal_vols is not None
        rates, vols = np.diff(self.zero_rates, axis=0), np.diff(self.normal_vols, axis=0)
        kept = np.flatnonzero((self._gaps <= LONGEST_GAP) & ~np.isnan(rates).all(axis=1))
        rates, vols, tenors = rates[kept], vols[kept], np.asarray(self.tenors)
        for day in rates:
            known = ~np.isnan(day)
            day[~known] = np.interp(tenors[~known], tenors[known], day[known])
        means = np.nansum(vols, axis=1) / np.maximum((~np.isnan(vols)).sum(axis=1), 1)
        vols = np.where(np.isnan(vols), means[:, None], vols)
        return DailyMoves([self.dates[k + 1] for k in kept.tolist()], rates, vols)

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON."""

        def listed(values: Any) -> Any:
            return np.ma.masked_invalid(values.round(12)).tolist()

        return {
            "currency": self.currency,
            "dates": list(map(str, self.dates)),
            "tenors": list(self.tenors),
            "zero_rates": listed(self.zero_rates),
            "nodes": list(map(list, self.nodes)),
            "normal_vols": listed(self.normal_vols),
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "History":
        dates = list(map(datetime.date.fromisoformat, content["dates"]))
        return cls(**{**content, "dates": dates})

    def correlations(self) -> list[CmsSpreadQuote]:
        """Of the usual pairs of swap rates, at each of some expiries, ready to add to a market.

        Until it fixes, a swap's start comes ever nearer. So the covariance to an expiry is that of
        the daily moves of forward swap rates, averaged over the starts between now and then.
        """
        moves = self.moves.zero_rates
        if len(moves) < _FEWEST_TO_CORRELATE:
            detail = f"{len(moves)} daily moves show no correlation; give {_FEWEST_TO_CORRELATE}"
            raise InputError(f"{detail} or more")
        quotes = []
        for pair in (x for x in _PAIRS if self.tenors[0] <= x[1] and x[0] <= self.tenors[-1] + 0.1):
            for expiry in _EXPIRIES:
                starts = (np.arange(_STARTS_A_YEAR * expiry) + 0.5) / _STARTS_A_YEAR
                slopes = (np.array([self._slopes(start, x) for x in pair]) for start in starts)
                covariance = np.mean([np.cov(each @ moves.T) for each in slopes], axis=0)
                if (scale := np.sqrt(covariance[0, 0] * covariance[1, 1])) > 0.0:
                    quotes.append(
                        CmsSpreadQuote(
                            expiry=f"{expiry}Y",
                            long_tenor=f"{pair[0]}Y",
                            short_tenor=f"{pair[1]}Y",
                            correlation=round(float(covariance[0, 1] / scale), 4),
                        )
                    )
        if not quotes:
            raise InputError(
                "correlations need rates that move, from 2 years or less to 10 or more"
            )
        return quotes

    def _slopes(self, start: float, years: int) -> FloatArray:
        """The derivatives of an annual forward swap rate by each tenor's zero rate, on the average
        curve."""
        times = start + np.arange(years + 1)
        shares = np.array([np.interp(times, self.tenors, x) for x in np.eye(len(self.tenors))])
        is_known = ~np.isnan(self.zero_rates).all(axis=0)
        means = np.nanmean(self.zero_rates[:, is_known], axis=0)
        bonds = np.exp(-times * np.interp(times, np.asarray(self.tenors)[is_known], means))
        annuity = bonds[1:].sum()
        by_bond = np.append(1.0, np.full(years, -(bonds[0] - bonds[-1]) / annuity))
        by_bond[-1] -= 1.0
        return np.asarray(shares @ (-times * bonds * by_bond / annuity))

"""A curve sheet's discount factors, checked against its other columns.

A term such as 1W may run from today or from the spot date. Where a sheet has both discount factors
and zero rates, only one of those readings makes them agree, and that one is taken.
"""

import math
from collections.abc import Sequence
from itertools import product
from statistics import fmean, median
from typing import NamedTuple, get_args

from sabrlmm.dates import calendars
from sabrlmm.dates.conventions import spot_date
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import DAYS_A_YEAR, TIMES_A_YEAR, Label, parse_time
from sabrlmm.files.markets.table import Table
from sabrlmm.files.options import Compounding, CurveType, Units
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Row

_UNITS: tuple[Units, ...] = get_args(Units)
# Gaps between the rates of two columns. Above the first, a better reading of the terms is taken if
# there is one. Above the second, rounding does not explain the gap. Above the third, no swap's
# conventions do.
_SMALL_GAP, _CLEAR_GAP, _GROSS_GAP = 0.2e-4, 2e-4, 25e-4
# Less than this between two discount factors is only another calendar or spot lag.
_A_WEEKS_INTEREST = 8e-4
_MOST_ROWS_COMPARED = 200


class Accrual(NamedTuple):
    """How a zero rate grows. `days` is the length of its year."""

    compounding: Compounding
    days: int

    def discount(self, rate: float, time: float) -> float:
        rate, years = min(max(rate, -0.5), 5.0), time * DAYS_A_YEAR / self.days
        if self.compounding in TIMES_A_YEAR:
            times = TIMES_A_YEAR[self.compounding]
            return float((1 + rate / times) ** (-times * years))
        return (
            1 / max(1 + rate * years, 1e-9)
            if self.compounding == "simple"
            else math.exp(-rate * years)
        )


class _CurvePoint(NamedTuple):
    """A row with both values, and how far the rounding of each could put it out."""

    row: Row
    discount: float
    zero: float
    discount_rounding: float
    zero_rounding: float

    def gap(self, accrual: Accrual, time: float) -> float:
        """As a rate, beyond what rounding explains."""
        gap = abs(math.log(self.discount / accrual.discount(self.zero, time)))
        return max((gap - self.discount_rounding / self.discount) / time - self.zero_rounding, 0.0)


class _Fit(NamedTuple):
    accrual: Accrual
    gaps: dict[Row, float]
    times: dict[Row, float]

    @property
    def mean_gap(self) -> float:
        return fmean(self.gaps.values())


def reconcile(
    table: Table, written: dict[Row, float | str], years: dict[Row, float], timeline: Timeline
) -> tuple[dict[Row, float], Accrual | None]:
    """Each row's time in years, and how the zero rates accrue if the two columns show it.

    Every compounding is tried, on ACT/365 and ACT/360, with terms from today and from spot. If the
    closest of those still disagrees, a small gap is a warning and a large one a question.
    """
    sheet, pairs = table.sheet, _pairs(table, years)
    if not pairs:
        return years, None
    from_spot = {row: _from_spot(time, timeline) for row, time in written.items()}
    fit, other = (
        _best_fit(pairs, {row: [x] for row, x in years.items()}),
        _best_fit(pairs, from_spot),
    )
    if fit.mean_gap > _SMALL_GAP and other.mean_gap < fit.mean_gap / 2:
        sheet.note("its terms run from the spot date, as its zero rates show")
        fit, years = other, {row: times[0] for row, times in from_spot.items()} | other.times
    row = max(fit.gaps, key=lambda each: fit.gaps[each] * fit.times[each])
    detail = f"its discount factors and zero rates disagree, by {1e4 * fit.gaps[row]:.1f} bp"
    if max(fit.gaps.values()) < _CLEAR_GAP:
        return years, fit.accrual
    if fit.gaps[row] * fit.times[row] < _A_WEEKS_INTEREST or fit.gaps[row] < _CLEAR_GAP:
        sheet.warn("columns_disagree", f"{detail} in row {row.number}")
        return years, None
    is_undated = timeline.conventions is None and isinstance(written[row], str)
    cure = "if its terms run from spot, set as_of and conventions; " if is_undated else ""
    _ask_which(table, f"{detail}; {cure}", "zero_rates", row)
    return years, None


def _ask_which(table: Table, detail: str, other: CurveType, row: Row) -> None:
    if not table.sheet.options.curve_type:
        choices = "discount_factors", other
        table.sheet.ask(
            f"{detail}correct the one that is wrong, or", "curve_type", choices, row.number
        )


def _pairs(table: Table, years: dict[Row, float]) -> list[_CurvePoint]:
    found = []
    for row in [row for row, time in years.items() if time > 0][:_MOST_ROWS_COMPARED]:
        discount, zero = (
            cells.as_number(row.at(table.column(x))) for x in ("discount_factors", "zero_rates")
        )
        if discount and zero and discount.value > 0:
            found.append((row, discount, zero))
    if not found:
        return []
    # The discount factors themselves say what units the zero rates are in.
    typical = median(abs(math.log(discount.decimal())) / years[row] for row, discount, _ in found)
    unit = min(_UNITS, key=lambda u: abs(median(abs(x[2].decimal(u)) for x in found) - typical))
    return [
        _CurvePoint(
            row, discount.decimal(), zero.decimal(unit), _rounding(discount), _rounding(zero, unit)
        )
        for row, discount, zero in found
    ]


def _rounding(number: Number, units: Units = "decimal") -> float:
    return Number(number.last_digit / 2, number.units).decimal(units)


def _best_fit(pairs: Sequence[_CurvePoint], times: dict[Row, list[float]]) -> _Fit:
    fits = []
    for days, compounding in product((365, 360), get_args(Compounding)):
        accrual = Accrual(compounding, days)
        best = {p.row: min((p.gap(accrual, t), t) for t in times[p.row]) for p in pairs}
        fits.append(_Fit(accrual, *({row: x[k] for row, x in best.items()} for k in (0, 1))))
    return min(fits, key=lambda fit: fit.mean_gap)


def _from_spot(time: float | str, timeline: Timeline) -> list[float]:
    """A term's possible times if it runs from spot: rolled on our calendar, and for weekends alone,
    since the sheet's calendar may not be ours."""
    label, rules = parse_time(time), timeline.conventions
    if not isinstance(label, Label) or label.is_days or rules is None:
        return [timeline.time(time)]
    end = calendars.add(rules.calendar, spot_date(rules, timeline.date(0.0)), label)
    return [
        timeline.years(calendars.roll(x, end, rules.roll)) for x in (rules.calendar, "weekends")
    ]


def against_par_rates(table: Table, years: dict[Row, float], discounts: dict[Row, float]) -> None:
    """Ask which column is right, if a par rate is far from the (1 - P) / annuity of the factors.

    The check is rough, as the swaps' conventions are not known.
    """
    annuity, before, last = 0.0, 0.0, 1.0
    for row in sorted((each for each in years if discounts[each] > 0), key=years.__getitem__):
        annuity += (years[row] - before) * math.sqrt(last * discounts[row])
        before, last = years[row], discounts[row]
        rate = cells.as_number(row.at(table.column("par_rates")))
        if before < 1 or rate is None or abs(rate.value) > 50 or annuity <= 0:
            continue
        implied = (1.0 - last) / annuity
        gap = min(abs(rate.decimal(unit) - implied) for unit in _UNITS)
        if gap > _GROSS_GAP + 0.04 * abs(implied):
            detail = f"its discount factors and par rates disagree, by {1e4 * gap:.0f} bp"
            _ask_which(table, f"{detail}; ", "par_rates", row)
            return

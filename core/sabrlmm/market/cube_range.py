"""How far a market's swaption quotes reach, to tell interpolation from extrapolation."""

from dataclasses import dataclass
from typing import Self

from sabrlmm.dates.times import nominal_years
from sabrlmm.market.cube import SABR_OFFSETS
from sabrlmm.market.market import Market

# Dates roll, so a trade at the cube's last label may fall this many years from its node.
_SLACK = 0.03
_STRIKE_SLACK = 1e-4


@dataclass(frozen=True, kw_only=True)
class CubeRange:
    """The lowest and highest quoted expiry, tenor and strike offset."""

    expiries: tuple[float, float]
    tenors: tuple[float, float]
    offsets: tuple[float, float]

    @classmethod
    def of(cls, market: Market) -> Self | None:
        """None for a market with no quotes."""
        points = [
            (quote.expiry, quote.tenor, offset)
            for quote in market.swaption_quotes
            for offset, vol in zip(quote.strike_offsets, quote.vols, strict=True)
            if vol is not None
        ]
        ends = SABR_OFFSETS[[0, -1]].tolist()
        points += [(node.expiry, node.tenor, end) for node in market.swaption_sabr for end in ends]
        if not points:
            return None
        expiries = [market.time(expiry) for expiry in {point[0] for point in points}]
        tenors = [nominal_years(tenor) for tenor in {point[1] for point in points}]
        offsets = [point[2] for point in points]
        return cls(
            expiries=(min(expiries), max(expiries)),
            tenors=(min(tenors), max(tenors)),
            offsets=(min(offsets), max(offsets)),
        )

    def beyond(self, expiry: float, tenor: float, offset: float) -> list[str]:
        """A phrase for each way in which a swaption lies outside the quotes."""
        phrases = []
        for name, value, (low, high), slack, unit, size in (
            ("an expiry", expiry, self.expiries, min(_SLACK, 0.1 * expiry), "years", 1.0),
            ("a tenor", tenor, self.tenors, _SLACK, "years", 1.0),
            ("a strike offset", offset, self.offsets, _STRIKE_SLACK, "bp", 1e4),
        ):
            if not low - slack <= value <= high + slack:
                quoted = f"{size * low:.4g} to {size * high:.4g}"
                phrases.append(f"{name} of {size * value:.4g} {unit} (quotes run from {quoted})")
        return phrases

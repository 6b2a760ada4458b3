"""Where a formula's vols come from: a model, or a market's quotes as they stand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.formulas.copula import SpreadDistribution
from sabrlmm.formulas.replication import CmsDistribution, RateSmile
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.products.contract import Field
from sabrlmm.products.shapes import ResolvedCap
from sabrlmm.products.standard_swap import Entered

Swaps = tuple[SwapSchedule, ...]
S = TypeVar("S", bound=RateSmile)


class Source(ABC, Generic[S]):
    market: Market

    def require_within(self, spans: Sequence[tuple[float, Field]]) -> None:
        """Check that a trade may run to each time. An error names the first field too far."""
        return

    @abstractmethod
    def smile(self, swap: SwapSchedule) -> S: ...

    @abstractmethod
    def normal_vols(self, smiles: Sequence[S], offsets: FloatArray) -> FloatArray:
        """The vol of each smile at its offset."""

    @abstractmethod
    def caplet_values(self, caplets: Caplets, terms: ResolvedCap) -> FloatArray:
        """Undiscounted time values."""

    @abstractmethod
    def cms_distribution(self, swap: SwapSchedule, payment: float) -> CmsDistribution: ...

    @abstractmethod
    def timing(self, period: SwapSchedule, payment: float) -> float:
        """The convexity of one period's rate, if it is paid at a time other than its end."""

    @abstractmethod
    def cash_settled_distribution(self, swap: SwapSchedule, payment: float) -> CmsDistribution:
        """As `cms_distribution`, allowing for the drift of the curve's shape.

        On a flat curve that moves in parallel, a par-yield annuity is the true one. So that drift,
        which is a few per cent of a CMS convexity, is all that parts the two ways to settle.
        """

    def par_yield_annuity(self, terms: Entered, side: float) -> float:
        """The annuity on which a call (`side` 1) or a put, settled on its par yield, has the vol of
        a physical one. It is by replication, as the ratio of the two payoffs' values."""
        discount = float(self.market.discount_curve.discount(terms.settlement))
        if terms.swap.expiry <= 0:
            return discount * float(terms.cash_annuity(terms.forward))
        distribution = self.cash_settled_distribution(terms.swap, terms.settlement)
        rates = distribution.rates[1:-1] + (terms.forward - distribution.smile.forward)
        physical = distribution.masses[1:-1] * np.maximum(side * (rates - terms.strike), 0.0)
        if not physical.sum() > 0:
            return discount * float(terms.cash_annuity(terms.strike))
        in_cash = physical @ (distribution.annuity_mapping[1:-1] * terms.cash_annuity(rates))
        return discount * float(in_cash / physical.sum())

    @abstractmethod
    def spread_distributions(
        self, swaps: Swaps, distributions: Sequence[CmsDistribution], tails: Sequence[float]
    ) -> list[SpreadDistribution]:
        """The spread's distribution under each tail rule, the first of which is the one that
        prices.
        """

    def spread_ratio(self, swaps: Swaps, offset: float) -> float:
        """A correction to the vol of a spread's distribution, at an offset from its mean."""
        return 1.0

    @abstractmethod
    def spread_atm_vol(self, swaps: Swaps) -> float:
        """The one vol that the formula "paper" uses at every strike."""

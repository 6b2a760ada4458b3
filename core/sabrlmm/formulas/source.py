"""Where a formula's vols come from: a model, or a market's quotes as they stand.

The pricers are written once, against `Source`. `ModelSource` and `MarketSource` implement it. Vols
are normal, and an *offset* is a strike less the forward.
"""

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
        """As `cms_distribution`, but allowing for the drift that keeps bonds at their forwards.

        On a flat curve that moves in parallel, the par-yield annuity is the true one. So that
        drift, though only a few per cent of a CMS convexity, is then the whole difference between
        cash and physical settlement.
        """

    def par_yield_annuity(self, terms: Entered, side: float) -> float:
        """The annuity that prices a par-yield swaption at the vol of a physically settled one.

            P(settlement) x E[m(S) cash_annuity(S) payoff(S)] / E[payoff(S)]

        The means are under the annuity measure, by `replication`, and m is the annuity mapping over
        its mean. `side` is 1 for a call on the rate, and -1 for a put.
        """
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
        """The spread's distribution for each of `tails`. The price uses the first."""

    def spread_ratio(self, swaps: Swaps, offset: float) -> float:
        """A factor on the vol of a spread's distribution, at an offset from its mean."""
        return 1.0

    @abstractmethod
    def spread_atm_vol(self, swaps: Swaps) -> float:
        """The one vol that the formula "paper" uses at every strike."""

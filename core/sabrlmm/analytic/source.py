"""Where a formula's vols come from: a model, or a market's quotes as they stand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.caplets import Caplets
from sabrlmm.analytic.copula import SpreadLaw
from sabrlmm.analytic.replication import CmsLaw, RateSmile
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.products.contract import Field
from sabrlmm.products.standard_swap import Entered
from sabrlmm.products.vanilla import ResolvedCap

Swaps = tuple[SwapSchedule, ...]
S = TypeVar("S", bound=RateSmile)


class Source(ABC, Generic[S]):
    market: Market

    @abstractmethod
    def reach(self, time: float, *field: str | int) -> list[Notice]:
        """Check that a trade may run to `time`. An error names `field`."""

    def reach_all(self, spans: Sequence[tuple[float, Field]]) -> list[Notice]:
        """An error gives the furthest of the times, and names the first field that is too far."""
        try:
            return self.reach(max(time for time, _ in spans))
        except InputError as whole:
            for time, field in spans:
                try:
                    self.reach(time)
                except InputError:
                    raise InputError(whole.detail, *field) from None
            raise

    @abstractmethod
    def smile(self, swap: SwapSchedule) -> S: ...

    @abstractmethod
    def normal_vols(self, smiles: Sequence[S], offsets: FloatArray) -> FloatArray:
        """The vol of each smile at its offset."""

    @abstractmethod
    def option_notices(self, swap: SwapSchedule, forward: float, strike: float) -> list[Notice]:
        """For an option on one rate."""

    @abstractmethod
    def caplet_values(
        self, caplets: Caplets, terms: ResolvedCap
    ) -> tuple[FloatArray, list[Notice]]:
        """Undiscounted time values."""

    @abstractmethod
    def cms_law(self, swap: SwapSchedule, payment: float) -> CmsLaw: ...

    @abstractmethod
    def timing(self, period: SwapSchedule, payment: float) -> float:
        """The convexity of one period's rate, if it is paid at a time other than its end."""

    @abstractmethod
    def par_yield_annuity(self, terms: Entered, side: float) -> float:
        """The annuity on which a call (`side` 1) or a put, settled on its par yield, has the vol of
        a physical one."""

    @abstractmethod
    def spread_laws(
        self, swaps: Swaps, laws: Sequence[CmsLaw], tails: Sequence[float]
    ) -> list[SpreadLaw]:
        """The spread's law under each tail rule, the first of which is the one that prices."""

    def spread_ratio(self, swaps: Swaps, offset: float) -> float:
        """A correction to the vol that a spread's law gives, at an offset from its mean."""
        return 1.0

    @abstractmethod
    def spread_atm_vol(self, swaps: Swaps) -> float:
        """The one vol that the formula "paper" uses at every strike."""

    @abstractmethod
    def spread_notices(self, swaps: Swaps) -> list[Notice]: ...

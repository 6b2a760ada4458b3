"""One expiry and tenor of a swaption cube."""

from dataclasses import dataclass

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.schedule import SwapSchedule
from sabrlmm.dates.times import Time
from sabrlmm.sabr.quotes import NormalQuotes


@dataclass(frozen=True, kw_only=True, eq=False)
class CubeNode(NormalQuotes):
    """A node's cleaned quotes. `expiry` and `tenor` are years; the labels are as the caller gave
    them.

    A wild node and a slipped quote have weights of 0, and are kept so that reports can show them.
    `excess` is how far each slipped quote is above what its neighbours imply, and 0 for the rest.
    If the ATM quote slipped, `atm_vol` is that implied value.
    """

    tenor: float
    expiry_label: Time
    tenor_label: Time
    swap: SwapSchedule
    wild: bool = False
    excess: FloatArray | float = 0.0

    @property
    def name(self) -> str:
        return node_name(self.expiry_label, self.tenor_label)


def node_name(expiry: Time, tenor: Time) -> str:
    labels = (f"{time:.10g}" if isinstance(time, float) else time for time in (expiry, tenor))
    return "expiry {}, tenor {}".format(*labels)

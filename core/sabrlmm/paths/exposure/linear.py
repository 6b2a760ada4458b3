"""The value of linear flows at a later date, on each path's own curve and fixings.

A flow whose rate has not begun to fix is a bond portfolio. One whose rate has is (constant +
gearing x rate) times its payment's bond. Neither needs a regression.
"""

from collections.abc import Iterable

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.paths.payoffs.observer import Observer, RateReader
from sabrlmm.products.contract import Flow
from sabrlmm.products.formula import Values


class LinearValue:
    """The deflated value at `time` of those `flows` that are paid later."""

    def __init__(self, flows: Iterable[Flow], time: float, observer: Observer) -> None:
        whole: list[Flow] = []
        self._begun: list[tuple[float, float, RateReader, int]] = []
        for flow in flows:
            if flow.cash_flow_row is None or flow.payment < time + SAME_TIME:
                continue
            assert flow.line is not None
            constant, gearing, rate = flow.line
            begins = np.inf if rate is None else rate.start if rate.compounded else rate.known
            if rate is None or flow.discounted or begins > time - SAME_TIME:
                whole.append(flow)
                continue
            size, bond = (
                flow.spread_discount * flow.notional * flow.accrual,
                observer.bond(time, flow.payment),
            )
            reader = observer.rate(rate, flow, time)
            self._begun.append((size * constant, size * gearing, reader, bond))
        self._portfolio = observer.flows(time, tuple(whole), 1.0) if whole else None
        self.operations = 1 + 8 * len(self._begun)

    def read(self, values: FloatArray) -> Values:
        total: Values = 0.0 if self._portfolio is None else values[self._portfolio]
        for constant, gearing, rate, bond in self._begun:
            total = total + (constant + gearing * rate(values, np.inf)) * values[bond]
        return total

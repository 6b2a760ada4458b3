"""Targets as the single options that they are made of, and the way back from those options.

A swaption or a spread quote is one option. A cap quote is a strip of caplets, which other caps
share. Its flat vol is the one that gives the strip the same value as the caplets' own vols do:

    sum_k w_k V(flat vol, t_k) = sum_k w_k V(vol_k, expiry_k)

V is Bachelier's time value at the cap's strike, and w and t are the caplets' `weights` and
`flat_times`. Intrinsic value is the same on both sides, and is left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.calibration.targets import CapTarget, RateTarget, Target
from sabrlmm.market import Market, Schedule
from sabrlmm.model.bond_portfolios import swap_rate
from sabrlmm.options.vanilla import time_value

_TINY = 1e-300


class _Strips(NamedTuple):
    """A row for each caplet of each cap quote. `caps` counts the cap quotes from 0."""

    caps: IntArray
    options: IntArray
    weights: FloatArray
    flat_times: FloatArray


class Options:
    """`smiles` are the rate targets, and then each caplet once, with all the strikes it needs.

    Vectors "by option" run over the smiles' strikes, and those "by quote" over the targets'.
    """

    def __init__(self, market: Market, targets: Sequence[Target]) -> None:
        self.smiles = [each for each in targets if isinstance(each, RateTarget)]
        # The period of each smile that is a caplet on a compounded rate, by the smile's place.
        self.compounded: dict[int, Schedule] = {}
        is_cap = [isinstance(each, CapTarget) for each in targets]
        self.is_cap = np.repeat(is_cap, [len(each.vols) for each in targets])
        self._plain = int((~self.is_cap).sum())
        self._strips = self._add_caplets(market, [t for t in targets if isinstance(t, CapTarget)])
        self.counts = np.array([len(each.offsets) for each in self.smiles])
        self.owners = np.repeat(np.arange(len(self.smiles)), self.counts)
        self.offsets = np.concatenate([each.offsets for each in self.smiles])
        self.expiries = np.array([each.expiry for each in self.smiles])[self.owners]

    def _add_caplets(self, market: Market, caps: Sequence[CapTarget]) -> _Strips:
        uses: dict[tuple[float, ...], list[tuple[CapTarget, int, int]]] = {}
        first_quote = 0
        for cap in caps:
            periods = cap.caplets.periods
            for index, key in enumerate(np.column_stack((periods.start, periods.end)).round(7)):
                uses.setdefault(tuple(key), []).append((cap, index, first_quote))
            first_quote += len(cap.strikes)
        rows, first_option = [np.empty((4, 0))], self._plain
        for users in uses.values():
            (cap, index, _), *_ = users
            strikes = np.unique(np.concatenate([each.strikes for each, _, _ in users]))
            swap = cap.caplets.swap(index, float(cap.caplets.expiries[index]))
            if cap.node.terms.compounded:
                self.compounded[len(self.smiles)] = cap.caplets.periods[index : index + 1]
            offsets = strikes - cap.caplets.forwards[index]
            rates, tenors = (swap_rate(market, swap),), (cap.node.period,)
            self.smiles.append(RateTarget.unquoted(rates, tenors, offsets))
            for cap, index, first in users:
                options = first_option + np.searchsorted(strikes, cap.strikes)
                quotes = first + np.arange(len(options))
                own = cap.caplets.weights[index], cap.caplets.flat_times[index]
                rows.append(np.array(np.broadcast_arrays(quotes, options, *own)))
            first_option += len(strikes)
        quotes, options, weights, times = np.concatenate(rows, axis=1)
        return _Strips(quotes.astype(np.int64), options.astype(np.int64), weights, times)

    def by_quote(self, by_option: FloatArray, of_caps: FloatArray) -> FloatArray:
        values = np.empty(len(self.is_cap))
        values[~self.is_cap], values[self.is_cap] = by_option[: self._plain], of_caps
        return values

    def vols(self, by_option: FloatArray) -> FloatArray:
        """By quote, from the options' vols."""
        if not self.is_cap.any():
            return by_option
        values = time_value(0.0, self.offsets, self.expiries, by_option)
        return self.by_quote(by_option, self.flat_vols(self.cap_sums(values)))

    def jacobian(self, by_option: FloatArray, by_quote: FloatArray) -> sparse.csr_array:
        """`[quote, option]`: the derivative of `vols`, which gave `by_quote`."""
        caps, options, weights, times = self._strips
        shares = weights * self._vegas(by_option[options], self.expiries[options])
        shares /= self._sum(self._vegas(by_quote[self.is_cap][caps], times))[caps]
        rows = np.append(np.flatnonzero(~self.is_cap), np.flatnonzero(self.is_cap)[caps])
        columns = np.append(np.arange(self._plain), options)
        vector = np.append(np.ones(self._plain), shares), (rows, columns)
        return sparse.csr_array(vector, shape=(len(by_quote), len(by_option)))

    def cap_sums(self, by_option: FloatArray) -> FloatArray:
        """Each cap quote's value, from its caplets' undiscounted ones."""
        return self._sum(by_option[self._strips.options])

    def flat_vols(self, time_values: FloatArray) -> FloatArray:
        """Newton's method for all cap quotes at once, in logs, where prices are nearly linear."""
        caps, options, _, times = self._strips
        offsets = self.offsets[options]
        wanted, vols = np.log(np.maximum(time_values, _TINY)), np.full(len(time_values), 0.01)
        for _ in range(60):
            values = self._sum(time_value(0.0, offsets, times, vols[caps]))
            slopes = vols * self._sum(self._vegas(vols[caps], times)) / values
            steps = np.clip((wanted - np.log(values)) / slopes, -0.7, 0.7)
            vols *= np.exp(steps)
            if not (np.abs(steps) > 1e-9).any():
                break
        return vols

    def _vegas(self, vols: FloatArray, times: FloatArray) -> FloatArray:
        """By row of the strips."""
        options = self._strips.options
        root = np.sqrt(times)
        distance = self.offsets[options] / np.maximum(vols * root, 1e-100)
        return np.asarray(root * np.exp(-0.5 * distance**2) / np.sqrt(2.0 * np.pi))

    def _sum(self, by_row: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self._strips.caps, self._strips.weights * by_row) + _TINY)

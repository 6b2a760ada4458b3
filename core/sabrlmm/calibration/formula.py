"""The analytic vols of a list of targets, and their Jacobian by the model's parameters.

A vol is a chain of three functions, and its Jacobian the product of theirs:

a) the mapping (`model.mapping`) takes the parameters to each smile's SABR: level, slope and nu;
b) the exact formula (the paper's Appendix 1) takes those to each option's normal vol;
c) `Options` takes caplets' vols to caps' flat vols, and leaves the other quotes as they are.

A spread is mapped as one rate, with a displaced smile. The polish corrects what that misses.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration._products import dense_product
from sabrlmm.calibration.basis import ParameterBasis
from sabrlmm.calibration.curvature import mapping_curvature
from sabrlmm.calibration.options import Options
from sabrlmm.calibration.parameter_vector import VOL_OF_VOL, Layout
from sabrlmm.calibration.targets import Target
from sabrlmm.model import Model
from sabrlmm.model.corrections import Corrections
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.loadings import Loadings
from sabrlmm.model.mapping import Mapped
from sabrlmm.model.smile import SPREAD_SCALE
from sabrlmm.sabr.batch import normal_vols_and_gradients

# The slope's index among the mapping's outputs: level, slope and nu.
_SLOPE = 1


class AnalyticVols:
    """The mapping's vols of some targets, as one vector that runs target by target.

    `model` gives the curves, the grid and the settings.
    """

    def __init__(self, model: Model, targets: Sequence[Target]) -> None:
        self._mapper, self._options = model.mapper, Options(model.market, targets)
        smiles, self._loadings = self._options.smiles, []
        for smile in smiles:
            long, *short = (self._mapper.loadings(rate) for rate in smile.rates)
            self._loadings.append(long - short[0] if short else long)
        spread = np.array([smile.is_spread for smile in smiles])
        forwards = np.array([each.forward for each in self._loadings])
        self._shifted = np.where(spread, SPREAD_SCALE, forwards + model.shift)
        self._displaced = spread | (model.local_vol == "displaced")
        self._expiries = np.array([smile.expiry for smile in smiles])
        self.offsets = np.concatenate([target.offsets for target in targets])
        self.owners = np.repeat(np.arange(len(targets)), [len(each.vols) for each in targets])

    def vols(self, dynamics: Dynamics, corrections: Corrections | None = None) -> FloatArray:
        """As mapped; or with `corrections`, which are those of swaptions and caplets alone."""
        mapped, options = self._map(dynamics, None), self._options
        vols = self._smiles(mapped)[0]
        if corrections is not None:
            vols *= corrections.swaption(*self._points(mapped))
        return options.vols(vols)

    def points(self, dynamics: Dynamics) -> FloatArray:
        """Rows of each option's expiry, tenor and moneyness, by which corrections are read."""
        return self._points(self._map(dynamics, None))

    def _points(self, mapped: Sequence[Mapped]) -> FloatArray:
        options = self._options
        levels = np.array([each.values[0] for each in mapped])[options.owners]
        tenors = np.array([each.rates[0].tenor for each in options.smiles])[options.owners]
        moneyness = options.offsets / (levels * np.sqrt(options.expiries))
        return np.array([options.expiries, tenors, moneyness])

    def linearise(
        self, dynamics: Dynamics, first_interval: int = 0
    ) -> tuple[FloatArray, sparse.csr_array, sparse.csr_array]:
        """The vols, and two factors whose product is their Jacobian by the parameter vector.

        The first is `[quote, 3 * smile]`, by each smile's level, slope and nu. The second is `[3 *
        smile, entry]`, and is 0 for intervals before `first_interval`.
        """
        mapped, options = self._map(dynamics, first_interval), self._options
        by_option, gradients = self._smiles(mapped)
        positions = (3 * options.owners[:, None] + np.arange(3)).ravel()
        by_sabr = sparse.csr_array(
            (gradients.ravel(), positions, np.arange(0, len(positions) + 1, 3)),
            shape=(len(by_option), 3 * len(mapped)),
        )
        # A smile reads a rectangle of intervals and rates, and kappa: those are its rows' columns.
        layout = Layout(dynamics.knots)
        cells, data, columns, counts = layout.cells, [], [], [0]
        for each in mapped:
            row = np.append(cells[:, each.intervals, each.rates], layout.kappa)
            data.append(np.column_stack((each.by_parameter.reshape(3, -1), each.by_kappa)).ravel())
            columns += [row] * 3
            counts += [len(row)] * 3
        indices = np.concatenate(columns)
        by_parameter = sparse.csr_array(
            (np.concatenate(data) * layout.scales(dynamics)[indices], indices, np.cumsum(counts)),
            shape=(3 * len(mapped), layout.size),
        )
        vols = options.vols(by_option)
        return vols, options.jacobian(by_option, vols) @ by_sabr, by_parameter

    def curvature(
        self,
        dynamics: Dynamics,
        by_sabr: FloatArray,
        by_parameter: sparse.csr_array,
        basis: ParameterBasis,
    ) -> FloatArray:
        """`[unknown, unknown]`: most of the Hessian of a weighted sum of vols; see `curvature`.

        `by_sabr` is that sum's gradient by the smiles' SABRs, and `by_parameter` is from
        `linearise`.
        """
        layout, smiles = Layout.of(dynamics), np.arange(len(by_sabr)) // 3
        kinds, intervals, rates = layout.shape
        cells = layout.cells.ravel()
        # Sums over the rates, which leaves one derivative for each kind and interval.
        together = sparse.csr_array(
            (np.ones(len(cells)), (cells, cells // rates)), shape=(layout.size, kinds * intervals)
        )
        by_smile = sparse.csr_array((by_sabr, (smiles, np.arange(len(smiles)))))
        gradients = by_smile @ dense_product(by_parameter, together)
        gradients = gradients.reshape(-1, kinds, intervals)
        return mapping_curvature(dynamics, self._weights, gradients, basis)

    @cached_property
    def _weights(self) -> FloatArray:
        """`[smile, rate]`: dS/dL, as the mapping in use takes it."""
        refined = self._mapper.name == "refined"
        return np.array(
            [self._mapper.weights(e) if refined else e.frozen_weights for e in self._loadings]
        )

    def _map(self, dynamics: Dynamics, first_interval: int | None) -> list[Mapped]:
        return [
            self._map_spread(each, dynamics, first_interval, has_skew=bool(smile.offsets.any()))
            if smile.is_spread
            else self._mapper.map(each, dynamics, first_interval)
            for each, smile in zip(self._loadings, self._options.smiles, strict=True)
        ]

    def _map_spread(
        self, spread: Loadings, dynamics: Dynamics, first_interval: int | None, *, has_skew: bool
    ) -> Mapped:
        """With its rates' mean nu in each interval, and with no skew unless strikes show that.

        A spread's own beta and nu are differences over its variance. A fit can make them as large
        as it likes where that variance is small, and so meet a quote in the formula alone.
        """
        used = np.flatnonzero(spread.slopes.any(axis=0))
        mean = dynamics.vol_of_vol[:, used[0] : used[-1] + 1].mean(axis=1, keepdims=True)
        even = replace(dynamics, vol_of_vol=np.repeat(mean, dynamics.vol.shape[1], axis=1))
        mapped = self._mapper.map(spread, even, first_interval)
        if not has_skew:
            mapped.values[_SLOPE] = mapped.by_parameter[_SLOPE] = mapped.by_kappa[_SLOPE] = 0.0
        mapped.by_parameter[:, VOL_OF_VOL] = mapped.by_parameter[:, VOL_OF_VOL].mean(
            axis=2, keepdims=True
        )
        return mapped

    def _smiles(self, mapped: Sequence[Mapped]) -> tuple[FloatArray, FloatArray]:
        """Each option's normal vol, and `[option, 3]`: its derivatives by level, slope and nu."""
        options = self._options
        level, slope, nu = np.array([each.values for each in mapped]).T
        columns = np.array([self._shifted, self._expiries, level, slope * self._shifted, nu])
        vols, gradients = np.empty(len(options.offsets)), np.empty((len(options.offsets), 3))
        for displaced in set(self._displaced.tolist()):
            chosen = self._displaced == displaced
            strikes = chosen[options.owners]
            offsets, starts = (
                options.offsets[strikes],
                np.append(0, options.counts[chosen].cumsum()),
            )
            shifted, expiry, level, beta, nu = columns[:, chosen]
            vols[strikes], gradients[strikes] = normal_vols_and_gradients(
                shifted, expiry, level, beta, nu, offsets, starts, displaced=displaced
            )
        gradients[:, 1] *= self._shifted[options.owners]
        return vols, gradients

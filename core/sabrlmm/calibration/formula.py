"""The analytic vols of a list of targets, and their exact Jacobian by the model's parameters."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.entries import Layout
from sabrlmm.calibration.targets import Target
from sabrlmm.model import Model, Parameters
from sabrlmm.model.mapping import Mapped
from sabrlmm.model.smile import SPREAD_SCALE
from sabrlmm.sabr.batch import normal_vols_and_gradients


class Formula:
    """`model` gives the curves, the grid and the settings. Vols run target by target."""

    def __init__(self, model: Model, targets: Sequence[Target]) -> None:
        self._mapper, self._layout = model.mapper, Layout(model.grid.size)
        self._exposures = []
        for target in targets:
            long, *short = (self._mapper.exposure(rate) for rate in target.rates)
            self._exposures.append(long - short[0] if short else long)
        spread = np.array([target.is_spread for target in targets])
        forwards = np.array([each.forward for each in self._exposures])
        self._shifted = np.where(spread, SPREAD_SCALE, forwards + model.shift)
        self._displaced = spread | (model.local_vol == "displaced")
        self._expiries = np.array([target.expiry for target in targets])
        self._counts = np.array([len(target.offsets) for target in targets])
        self.offsets = np.concatenate([target.offsets for target in targets])
        self.owners = np.repeat(np.arange(len(targets)), self._counts)

    def levels(self, parameters: Parameters) -> FloatArray:
        return np.array([each.values[0] for each in self._map(parameters, None)])

    def vols(self, parameters: Parameters) -> FloatArray:
        return self._smiles(self._map(parameters, None))[0]

    def linearise(
        self, parameters: Parameters, first_period: int = 0
    ) -> tuple[FloatArray, sparse.csr_array, sparse.csr_array]:
        """Vols, and the two factors of their Jacobian: by each target's SABR, and that by entry."""
        mapped = self._map(parameters, first_period)
        vols, gradients = self._smiles(mapped)
        places = (3 * self.owners[:, None] + np.arange(3)).ravel()
        by_sabr = sparse.csr_array(
            (gradients.ravel(), places, np.arange(0, len(places) + 1, 3)),
            shape=(len(vols), 3 * len(mapped)),
        )
        layout = self._layout
        cells, decay = np.arange(3 * layout.rates**2).reshape(3, layout.rates, -1), layout.decay
        data, columns, counts = [], [], [0]
        for each in mapped:
            row = np.concatenate(
                (cells[:, each.periods, each.rates].ravel(), decay[each.periods], layout.kappa)
            )
            parts = each.by_entry.reshape(3, -1), each.by_decay, each.by_kappa[:, None]
            data.append(np.concatenate(parts, axis=1).ravel())
            columns += [row] * 3
            counts += [len(row)] * 3
        indices = np.concatenate(columns)
        by_entry = sparse.csr_array(
            (np.concatenate(data) * layout.scales(parameters)[indices], indices, np.cumsum(counts)),
            shape=(3 * len(mapped), layout.size),
        )
        return vols, by_sabr, by_entry

    def _map(self, parameters: Parameters, first_period: int | None) -> list[Mapped]:
        return [self._mapper.map(each, parameters, first_period) for each in self._exposures]

    def _smiles(self, mapped: Sequence[Mapped]) -> tuple[FloatArray, FloatArray]:
        level, slope, nu = np.array([each.values for each in mapped]).T
        columns = np.array([self._shifted, self._expiries, level, slope * self._shifted, nu])
        vols, gradients = np.empty(len(self.offsets)), np.empty((len(self.offsets), 3))
        for displaced in set(self._displaced.tolist()):
            chosen = self._displaced == displaced
            strikes, starts = chosen[self.owners], np.append(0, np.cumsum(self._counts[chosen]))
            shifted, expiry, level, beta, nu = columns[:, chosen]
            vols[strikes], gradients[strikes] = normal_vols_and_gradients(
                shifted, expiry, level, beta, nu, self.offsets[strikes], starts, displaced=displaced
            )
        gradients[:, 1] *= self._shifted[self.owners]
        return vols, gradients

"""A cube as uncorrelated SABR smiles, at its nodes and between them.

Each node with three or more usable quotes is fitted by `sabr.convert`. The smile at any other
expiry and tenor then has

    ATM vol      bilinear in expiry and tenor
    beta, nu     bilinear in log expiry and log tenor
    level        solved to give that ATM vol

All are flat beyond the cube, except that past the last fitted expiry nu falls as expiry^(-1/3).
"""

import math
from dataclasses import dataclass

from sabrlmm.errors import InputError, Notice
from sabrlmm.market.cube import Cube, CubeNode, about
from sabrlmm.market.cube_surface import Surface
from sabrlmm.options.vanilla import require_above_shift
from sabrlmm.sabr.convert import fit_uncorrelated
from sabrlmm.sabr.quotes import above, in_band
from sabrlmm.sabr.uncorrelated import LocalVol, UncorrelatedSabr

# The shape of a cube that has no smile at all: the customary middle of each range.
DEFAULT_BETA = 0.5
DEFAULT_NU = 0.3
# Market nu falls with expiry at about this power. Held flat past the last smile, it would explode.
NU_DECAY = 1 / 3


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvertedCube:
    """`smiles` has an entry for each node: None if it is wild or has fewer than three quotes."""

    shift: float
    local_vol: LocalVol
    smiles: tuple[UncorrelatedSabr | None, ...]
    warnings: tuple[Notice, ...]
    _atm_vol: Surface
    _shape: tuple[Surface, Surface] | None

    def atm_vol(self, expiry: float, tenor: float) -> float:
        """Bilinear in expiry and tenor, and flat beyond the cube."""
        return self._atm_vol.at(expiry, tenor)

    def smile(self, expiry: float, tenor: float, forward: float) -> UncorrelatedSabr:
        """The smile through `atm_vol`, with beta and nu bilinear in log expiry and log tenor."""
        beta, nu = _shape_at(self._shape, expiry, tenor)
        shape = UncorrelatedSabr(
            forward=forward,
            expiry=expiry,
            level=0.0,
            beta=beta,
            nu=nu,
            shift=self.shift,
            local_vol=self.local_vol,
        )
        return shape.with_atm_vol(self.atm_vol(expiry, tenor))


def convert_cube(cube: Cube, shift: float, local_vol: LocalVol = "cev") -> ConvertedCube:
    """Fit every node. The result has the fits' warnings; the cube keeps those of its cleaning."""
    nodes = [node for node in cube.nodes if not node.wild]
    if not nodes:
        raise InputError("there is no usable swaption quote to calibrate to", "swaption_quotes")
    require_above_shift([node.forward for node in nodes], shift, "shift")
    fitted, warnings = {}, []
    for node in nodes:
        smile, notices = _fit(node, shift, local_vol)
        warnings += about(node.name, notices)
        if smile:
            fitted[node] = smile

    shape = None
    if fitted:
        rows = [(math.log(n.expiry), math.log(n.tenor), smile) for n, smile in fitted.items()]
        betas = Surface.through([(x, y, smile.beta) for x, y, smile in rows])
        shape = betas, Surface.through([(x, y, smile.nu) for x, y, smile in rows])
    else:
        detail = (
            "no node has three strikes, so the skew and smile are assumed: "
            f"beta {DEFAULT_BETA} and nu {DEFAULT_NU}, with a shift of {shift:g}"
        )
        warnings.append(Notice(code="default_smile", detail=detail))

    def atm_vol(node: CubeNode) -> float:
        if node in fitted and not (node.offsets == 0).any():
            return float(fitted[node].normal_vols(node.forward))
        return node.atm_vol

    return ConvertedCube(
        shift=shift,
        local_vol=local_vol,
        smiles=tuple(fitted.get(node) for node in cube.nodes),
        warnings=tuple(warnings),
        _atm_vol=Surface.through([(node.expiry, node.tenor, atm_vol(node)) for node in nodes]),
        _shape=shape,
    )


def _fit(
    node: CubeNode, shift: float, local_vol: LocalVol
) -> tuple[UncorrelatedSabr | None, list[Notice]]:
    quotes, left_out = above(node, shift) if local_vol == "cev" else (node, [])
    # Warn of quotes below the barrier only if one was in the band: the rest had almost no weight.
    notices = left_out if in_band(node).sum() > in_band(quotes).sum() else []
    if (quotes.weights > 0.1).sum() < 3:
        return None, notices
    smile, _, misses = fit_uncorrelated(quotes, shift, local_vol)
    return smile, notices + misses


def _shape_at(
    shape: tuple[Surface, Surface] | None, expiry: float, tenor: float
) -> tuple[float, float]:
    if shape is None:
        return DEFAULT_BETA, DEFAULT_NU
    betas, nus = shape
    x, y = math.log(max(expiry, 1e-6)), math.log(tenor)
    return betas.at(x, y), nus.at(x, y) * math.exp(-NU_DECAY * max(x - nus.rows[-1], 0.0))

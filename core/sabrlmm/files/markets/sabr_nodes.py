"""Turns blocks of Hagan parameters, as written, into the market's SABR nodes.

A node needs beta, rho, nu, and either alpha or an ATM vol. One that lacks any is dropped, with a
warning. With a = alpha / (F + shift)^(1 - beta), Hagan's lognormal vol at the money is

    a (1 + ((1 - beta)^2 a^2 / 24 + rho beta nu a / 4 + (2 - 3 rho^2) nu^2 / 24) T)

so a missing alpha comes from the least positive root of a cubic. F is always the curve's forward;
the file's own forwards are only compared with it.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError
from sabrlmm.files.markets import units
from sabrlmm.files.markets.findings import Findings, Node, node_name
from sabrlmm.files.markets.smiles import Smiles, forward
from sabrlmm.files.options import Units, VolType
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Place, Sheet
from sabrlmm.market import Market
from sabrlmm.options import convert_vol
from sabrlmm.sabr import HaganSabr

# Further apart than this, the file's forwards were not made from the curve that came with it.
_FORWARD_GAP = 0.001


def sabr_nodes(
    findings: Findings, smiles: Smiles, market: Market
) -> list[tuple[dict[str, Any], Place]]:
    """Where a node has an ATM vol and no alpha, alpha gives that vol at the curve's forward."""
    nodes, vol_types = _decimals(findings)
    found, lacking, gaps = [], [], []
    for node, values in nodes.items():
        place = findings.sabr.places[next(iter(values)), node]
        if "atm_vol" not in values and node in smiles.atm:  # the ATM vols had a sheet of their own
            values["atm_vol"], vol_types[node], _ = smiles.atm[node]
        missing = [name for name in ("beta", "rho", "nu") if name not in values]
        missing += [] if values.keys() & {"alpha", "atm_vol"} else ["alpha or ATM vol"]
        if missing:
            lacking.append((place, f"{node_name(node)} has no {missing[0]}"))
            continue
        rate = forward(market, node, place)
        shift = (
            values["shift"] if "shift" in values else units.stated_shift(place.sheet, "", place.row)
        )
        if shift is None:
            place.sheet.warn("assumed", "the SABR parameters were taken as unshifted; see shift")
        shape = {name: values[name] for name in ("beta", "rho", "nu")} | {"shift": shift or 0.0}
        if "alpha" not in values:
            try:
                smile = HaganSabr(
                    forward=rate,
                    expiry=market.time(node[0]),
                    alpha=1.0,
                    expansion="lognormal",
                    **shape,
                )
                values["alpha"] = _alpha(smile, values["atm_vol"], vol_types[node])
            except InputError as error:
                raise place.error(f"{node_name(node)}: {error}") from None
            place.sheet.note(
                "alpha was solved to give each ATM vol, in Hagan's lognormal expansion"
            )
        if "forward" in values and nominal_years(node[1]) >= 1:
            gaps.append((abs(values["forward"] - rate), node_name(node), place.sheet))
        found.append(
            ({"expiry": node[0], "tenor": node[1], "alpha": values["alpha"], **shape}, place)
        )
    for place, fault in lacking:
        if not found:
            raise place.error(f"{fault}, and no node has every SABR parameter; add what is missing")
        place.sheet.warn("node_dropped", f"{fault}, and is left out")
    if gaps:
        gap, name, sheet = max(gaps, key=lambda each: each[0])
        text = (
            f"the curve's forwards are used; the file's differ by up to {1e4 * gap:.1f} bp ({name})"
        )
        if gap > _FORWARD_GAP:
            sheet.warn("forward_mismatch", text)
        sheet.note(text)
    return found


def _decimals(findings: Findings) -> tuple[dict[Node, dict[str, float]], dict[Node, VolType]]:
    blocks: dict[tuple[Sheet, str], dict[Node, Number]] = defaultdict(dict)
    for (name, node), value in findings.sabr.values.items():
        blocks[findings.sabr.places[name, node].sheet, name][node] = value
    nodes: dict[Node, dict[str, float]] = defaultdict(dict)
    vol_types: dict[Node, VolType] = {}
    for (sheet, name), block in blocks.items():
        numbers = list(block.values())
        unit: Units = "decimal"
        if name == "atm_vol":
            vol_type, unit = units.settle_vols(sheet, numbers, None, "")
            vol_types |= dict.fromkeys(block, vol_type)
        elif name in ("forward", "shift"):
            unit = units.settle_rates(sheet, f"{name}s", numbers)
        elif name != "alpha":
            unit = sheet.units[name] = units.of_shares(numbers, 10 if name == "nu" else 5)
        for node, number in block.items():
            nodes[node][name] = number.decimal(unit)
    return nodes, vol_types


def _alpha(smile: HaganSabr, vol: float, vol_type: VolType) -> float:
    """At the money the expansion is a cubic in alpha / (F + shift)^(1 - beta): its least root."""
    rate, expiry, beta, rho, nu = smile.forward, smile.expiry, smile.beta, smile.rho, smile.nu
    if not vol > 0:
        raise InputError("the ATM vol must be above zero; leave a missing one empty or write N/A")
    if vol_type == "normal":
        vol = float(convert_vol(rate, rate, expiry, vol, to="lognormal", shift=smile.shift))
    cubic = [
        expiry * (1 - beta) ** 2 / 24,
        expiry * rho * beta * nu / 4,
        1 + expiry * (2 - 3 * rho**2) * nu**2 / 24,
        -vol,
    ]
    roots = np.roots(cubic) if np.isfinite(vol) else np.empty(0)
    positive = roots[(roots.imag == 0) & (roots.real > 0)].real
    if not positive.size:
        raise InputError("no alpha gives this ATM vol; check the shift, and the vol's units")
    return float(f"{positive.min() * (rate + smile.shift) ** (1 - beta):.10g}")

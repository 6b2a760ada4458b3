"""Turns a `strike_offset` into a strike, at today's forward.

A CMS option's offset counts from the rate's mean with its convexity, so that needs vols.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from sabrlmm.errors import inside
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.products.contract import Contract
from sabrlmm.products.shapes import CmsShape, Shape


def with_strike(contract: Contract, cms: CmsPricer) -> Contract:
    """The contract with any offset made a strike, which then stays put when the market is moved."""
    if not isinstance(contract, Shape) or contract.is_struck:
        return contract
    terms = cms.resolve(contract) if isinstance(contract, CmsShape) else contract.on(cms.market)
    return contract.changed(strike=terms.strike, strike_offset=None)


def in_full(contracts: Sequence[Contract], cms: CmsPricer) -> Iterator[Contract]:
    """Each contract with its strike fixed and all its flows made."""
    for position, contract in enumerate(contracts):
        with inside("trades", position):
            # With no vols there is no convexity, and no price either.
            with suppress(ArithmeticError):
                contract = with_strike(contract, cms)
            contract = contract.in_full
        yield contract

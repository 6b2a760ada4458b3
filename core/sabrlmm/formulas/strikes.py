"""Strikes that are offsets, fixed at what they mean today. A CMS's counts from its convex mean."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from sabrlmm.errors import inside
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.products.contract import Contract
from sabrlmm.products.shapes import CmsShape, Shape


def with_strike(contract: Contract, cms: CmsPricer) -> Contract:
    """Its strike then stays put when the market is moved."""
    if not isinstance(contract, Shape) or contract.is_struck:
        return contract
    terms = cms.resolve(contract) if isinstance(contract, CmsShape) else contract.on(cms.market)
    return contract.changed(strike=terms.strike, strike_offset=None)


def in_full(contracts: Sequence[Contract], cms: CmsPricer) -> Iterator[Contract]:
    """Each with all its flows."""
    for position, contract in enumerate(contracts):
        with inside("trades", position):
            # With no vols there is no convexity, and no price either.
            with suppress(ArithmeticError):
                contract = with_strike(contract, cms)
            contract = contract.in_full
        yield contract

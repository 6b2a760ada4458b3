"""Closed-form and replication prices, chosen by a contract's shape."""

from sabrlmm.formulas.cap_quotes import CapNode as CapNode, build_caps as build_caps

"""Prices by closed form and by replication, and the warnings that go with any price.

- `pricing` sends each contract to its formula: `swaps`, `caps`, `cms`, or `contracts` and
  `coupons`.
- A formula takes its vols from a `source.Source`. That is a `model_source`, or a `market_source`,
  which reads the quotes through the `quoted_*` modules.
- `footprint` lists the vanilla options that would hedge a trade. `notices`, `misses` and `reach`
  give its warnings.
"""

from sabrlmm.formulas.cap_quotes import CapNode as CapNode, build_caps as build_caps

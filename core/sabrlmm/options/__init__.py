"""Black and Bachelier prices, and their implied vols."""

from sabrlmm.options.vanilla import (
    Side as Side,
    VolType as VolType,
    convert_vol,
    implied_vol,
    option_price,
)

__all__ = ["convert_vol", "implied_vol", "option_price"]

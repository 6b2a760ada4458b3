"""Markets and trades from the files that desks keep. No other layer reads anything."""

from sabrlmm.files.library import (
    FileWarning,
    ImportedMarket,
    import_market,
    import_trades,
    read_market,
    read_trades,
)
from sabrlmm.files.options import OpenQuestionsError, Question
from sabrlmm.files.trades.book import ImportedTrades

__all__ = [
    "FileWarning",
    "ImportedMarket",
    "ImportedTrades",
    "OpenQuestionsError",
    "Question",
    "import_market",
    "import_trades",
    "read_market",
    "read_trades",
]

"""Markets, trades and histories from the files that desks keep.

`sheets` turns a CSV, text, xlsx or JSON file into rows of text cells. `markets`, `trades` and
`history` read those, and `library` has the functions that a user calls.

Where a file could mean two things, such as 0.5 for 0.5% or for 50%, a reader *asks*: it records a
`Question` that names the option which would settle it. The import then fails with all the questions
at once. Milder assumptions are warnings. docs/market-data.md describes the layouts.
"""

from sabrlmm.files.history import history_from as history_from
from sabrlmm.files.library import (
    FileWarning,
    ImportedMarket,
    import_market,
    import_trades,
    named_files as named_files,
    read_history,
    read_market,
    read_trades,
)
from sabrlmm.files.markets.assemble import (
    MAX_INDICES as MAX_INDICES,
    MAX_PAR_QUOTES as MAX_PAR_QUOTES,
    assemble as assemble,
)
from sabrlmm.files.options import (
    ImportOptions as ImportOptions,
    Layout as Layout,
    OpenQuestionsError,
    Question,
    TradeOptions as TradeOptions,
    Units as Units,
    VolType as VolType,
)
from sabrlmm.files.sheets.sheet import FileTooLargeError as FileTooLargeError
from sabrlmm.files.sheets.upload import (
    MAX_FILE_BYTES as MAX_FILE_BYTES,
    MAX_FILES as MAX_FILES,
    Upload as Upload,
)
from sabrlmm.files.trades.book import ImportedTrades

__all__ = [
    "FileWarning",
    "ImportedMarket",
    "ImportedTrades",
    "OpenQuestionsError",
    "Question",
    "import_market",
    "import_trades",
    "read_history",
    "read_market",
    "read_trades",
]

"""Markets from the files that desks keep.

`files` turns bytes into sheets of text, each of `layouts` reads the sheets that it recognises into
one `Findings`, and `assemble` makes a market of those.
"""

from sabrlmm_service.importers.assemble import Imported, import_market
from sabrlmm_service.importers.files import MAX_FILE_BYTES, MAX_FILES

__all__ = ["MAX_FILES", "MAX_FILE_BYTES", "Imported", "import_market"]

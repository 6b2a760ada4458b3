"""A day's close, from a folder of files to one workbook."""

from sabrlmm.close.folder import DayFolder as DayFolder
from sabrlmm.close.local import Close, close
from sabrlmm.close.report import (
    OPTIONS as OPTIONS,
    maturity_for as maturity_for,
    write_report as write_report,
)

__all__ = ["Close", "close"]

"""Ways to look at results: short reprs, tables and plots.

They read fields by name, so they serve the replies of the service's client too.
"""

from sabrlmm.views.progress import reporting as reporting
from sabrlmm.views.results import FitViews as FitViews, fit_rows as fit_rows
from sabrlmm.views.tables import (
    RowList as RowList,
    Rows as Rows,
    Tabular as Tabular,
    table_of as table_of,
)
from sabrlmm.views.text import label as label, short_repr as short_repr
from sabrlmm.views.xlsx import XLSX as XLSX, workbook as workbook

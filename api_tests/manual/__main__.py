"""Write the generated pages, and each example's output: python -m api_tests.manual [PAGE ...]"""

import sys

from api_tests.manual.examples import PAGES, rerun
from api_tests.manual.installed import installed
from api_tests.manual.tables import GENERATED

for page, text in GENERATED.items():
    page.write_text(text())
with installed() as installation:
    for page in PAGES:
        if page.stem in sys.argv[1:] or not sys.argv[1:]:
            page.write_text(rerun(page.read_text(), installation))

"""Small made-up files, one in each layout, and ways to import them."""

import io
from pathlib import Path

import openpyxl

from sabrlmm.files import import_market
from sabrlmm_service.schemas.markets import MarketBody

CURVE = "tenor,discount factor\n1Y,0.96\n5Y,0.82\n30Y,0.31\n"
NODES = """expiry,tenor,model,-100,ATM,+100
1M,2Y,normal,98.5,101.25,109
18M,2Y,normal,97,100,106.5
18M,10Y,normal,91,93,98
"""
QUOTES = """expiry,tenor,offset,normal vol
1M,2Y,-0.01,0.00985
1M,2Y,0,0.010125
1M,2Y,0.01,0.0109
18M,2Y,-0.01,0.0097
18M,2Y,0,0.01
18M,2Y,0.01,0.01065
18M,10Y,-0.01,0.0091
18M,10Y,0,0.0093
18M,10Y,0.01,0.0098
"""
MATRIX = "expiry/tenor,2Y,10Y\n1M,1.0125%,\n18M,1%,0.93%\n"
SABR = """Type,Option_expiry,2Y,10Y
Normal_ATM_vol,1Y,100,93
Normal_ATM_vol,5Y,95,88
Shift,1Y,2,2
Shift,5Y,2,2
Beta,1Y,0.5,0.5
Beta,5Y,0.5,0.5
Rho,1Y,-0.1,-0.2
Rho,5Y,-0.15,-0.25
Volvol,1Y,0.5,0.45
Volvol,5Y,0.35,0.3
"""
PAR = """type,start,maturity,rate
deposit,,ON,4.05
future,2026-03-18,2026-06-17,96.1
fra,6M,12M,3.85
ois,,2Y,3.8
ois,,30Y,3.9
"""
ORE = """2026-01-15,MM/RATE/USD/SOFR/0D/1D,0.0405
2026-01-15,OI_FUTURE/PRICE/USD/2026-03/XCME:SRA/3M,96.0
2026-01-15,OI_FUTURE/PRICE/USD/2026-06/XCME:SRA/3M,96.1
2026-01-15,IR_SWAP/RATE/USD/SOFR/0D/1D/2Y,0.038
2026-01-15,IR_SWAP/RATE/USD/SOFR/0D/1D/30Y,0.039
2026-01-15,IR_SWAP/RATE/USD/2D/1D/2Y,0.0377
2026-01-15,SWAPTION/RATE_NVOL/USD/SOFR/18M/2Y/ATM,0.01
2026-01-15,SWAPTION/RATE_NVOL/USD/SOFR/18M/2Y/Smile/-0.01,-0.0003
2026-01-15,SWAPTION/RATE_NVOL/USD/SOFR/18M/2Y/Smile/0.01,0.00065
2026-01-15,CAPFLOOR/RATE_NVOL/USD/10Y/1D/0/0/0.01,0.0104
"""
SOFR = {"as_of": "2026-01-15", "conventions": "USD-SOFR"}


def case(name):
    """A made-up file in the layout of a real one."""
    return name, (Path(__file__).parent / "cases" / name).read_bytes()


def read(*files, **options):
    """Import texts, bytes or (name, content) pairs."""
    named = [
        each if isinstance(each, tuple) else (f"file{k}", each) for k, each in enumerate(files)
    ]
    encoded = [(name, data.encode() if isinstance(data, str) else data) for name, data in named]
    return import_market(*encoded, **options)


def market_id(*files, **options):
    return MarketBody(**read(*files, **options).body).content_id()


def content(*files, **options):
    """The market as the service keeps it, in one order and one spelling."""
    return MarketBody(**read(*files, **options).body).content()


def workbook(**sheets):
    """Texts as sheets, with numbers and percentages stored as a spreadsheet stores them."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for row, line in enumerate(text.splitlines(), 1):
            for column, value in enumerate(line.split(","), 1):
                cell = sheet.cell(row, column)
                try:
                    cell.value = float(value.rstrip("%")) / (100 if "%" in value else 1)
                    cell.number_format = "0.00%" if "%" in value else "General"
                except ValueError:
                    cell.value = value or None
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()

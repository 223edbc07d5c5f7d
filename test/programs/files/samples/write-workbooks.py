# Writes the samples in workbooks/, with other programs than those that read them.
# It needs LibreOffice:
#   pip install openpyxl xlsxwriter && python write-workbooks.py
import os
import subprocess
from datetime import date, datetime, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl
import xlsxwriter

os.chdir(Path(__file__).parent / "workbooks")

# Each sheet has one column. A cell is its value and its format.
SHEETS = {
    "times": [
        (timedelta(seconds=9.58), "[mm]:ss.00"),
        (timedelta(seconds=83.456), "mm:ss.000"),
        (time(23, 59, 59, 700_000), "hh:mm:ss"),
        (timedelta(hours=24), "h:mm"),
        (timedelta(hours=1000), "[h]:mm"),
        (timedelta(minutes=-90), "[h]:mm"),
        (datetime(2024, 3, 4, 9, 30), "h:mm AM/PM"),
    ],
    "days": [
        (date(1850, 1, 1), "yyyy-mm-dd"),
        (datetime(1899, 6, 1, 6), "yyyy-mm-dd hh:mm"),
        (date(1900, 3, 1), "mmm"),
        (datetime(2024, 3, 4, 9, 30, 0, 250_000), "dd.mm.yyyy"),
        (date(9999, 12, 31), "[$-F800]dddd, mmmm dd, yyyy"),
    ],
    "1900": [(date(1900, 1, 2), "yyyy-mm-dd"), (date(1900, 2, 28), "yyyy-mm-dd")],
    "codes": [
        (12345678, "000-00-0000"),
        (5011234, "00000\\-0000"),
        (501, "[<=99999]00000;00000-0000"),
        (612345678, '0#" "##" "##" "##" "##'),
        (42, '"INV-"0000'),
    ],
    "amounts": [
        (1234, "#,##0"),
        (1234, "000,"),
        (5, "00.00"),
        (0.25, "00%"),
        (7, '0 "days"'),
        (7.5, "0000"),
    ],
    "formulas": [(7, "General"), ("=A2*2", "General"), ("=A2-7", "General")],
    "heading": [(7, "General")],
}


def heading(name):
    return '="val"&"ue"' if name == "heading" else "value"


with xlsxwriter.Workbook("xlsxwriter.xlsx") as book:
    for name, cells in SHEETS.items():
        sheet = book.add_worksheet(name)
        sheet.write("A1", heading(name))
        for at, (value, code) in enumerate(cells):
            sheet.write(at + 1, 0, value, book.add_format({"num_format": code}))

book = openpyxl.Workbook()
book.remove(book.active)
for name, cells in SHEETS.items():
    sheet = book.create_sheet(name)
    sheet.append([heading(name)])
    for at, (value, code) in enumerate(cells):
        sheet.cell(at + 2, 1, value).number_format = code
book.save("openpyxl.xlsx")

with TemporaryDirectory() as folder:
    book.save(f"{folder}/libreoffice.xlsx")
    command = ["soffice", "--headless", "--convert-to", "xlsx", f"{folder}/libreoffice.xlsx"]
    subprocess.run(command, check=True)

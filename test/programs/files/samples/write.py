# Writes the samples in this folder, with other programs than those that read them:
#   pip install xlsxwriter pyarrow && python write.py
from datetime import date, datetime, time, timezone
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

with xlsxwriter.Workbook("orders.xlsx") as book:
    def shown(code):
        return book.add_format({"num_format": code})

    book.add_worksheet("About").write("A1", "Orders, as of March")
    sheet = book.add_worksheet("Orders")
    sheet.write("A1", "Orders")
    sheet.write_row("A3", ["id", "zip", "item", "price", "day", "at", "paid"])
    sheet.write_column("A4", [1, 2, "Total"])
    sheet.write_column("B4", [501, 10001], shown("00000"))
    sheet.write_rich_string("C4", "Nuts ", book.add_format({"bold": True}), "& <bolts>")
    sheet.write("D4", 9.9, shown("$#,##0.00"))
    sheet.write_formula("D5", "=1000+0.5", None, 1000.5)
    sheet.write_formula("D6", "=SUM(D4:D5)", None, 1010.4)
    sheet.write_column("E4", [date(2024, 3, 4), date(1999, 12, 31)], shown(14))
    sheet.write_column("F4", [time(9, 30), time(23, 59, 59)], shown("h:mm"))
    sheet.write_column("G4", [True, False])
    staff = book.add_worksheet("Staff")
    staff.write_row("A1", ["name", "since"])
    staff.write("A2", "Åse")
    staff.write("B2", datetime(2020, 2, 29, 8, 15), shown("dd.mm.yyyy hh:mm"))

with xlsxwriter.Workbook("mac.xlsx", {"date_1904": True, "constant_memory": True}) as book:
    sheet = book.add_worksheet()
    sheet.write_row("A1", ["name", "day"])
    sheet.write("A2", "Åse")
    sheet.write("B2", date(2024, 3, 4), book.add_format({"num_format": "d-mmm-yy"}))

moment = datetime(2024, 3, 4, 9, 30, 0, 123456, timezone.utc)
table = pa.table({
    "id": pa.array([2**53 + 1, 5, 6], pa.int64()),
    "zip": ["00501", "Łódź", None],
    "rate": pa.array([0.1, None, 2.5], pa.float32()),
    "price": pa.array([Decimal("9.90"), Decimal("-0.05"), None], pa.decimal128(20, 2)),
    "day": [date(2024, 3, 4), date(1969, 12, 31), None],
    "at": pa.array([moment, None, None], pa.timestamp("us", "UTC")),
    "tags": [["a", "b"], [], None],
})
pq.write_table(table, "orders.parquet", compression="zstd", row_group_size=2, store_schema=False)

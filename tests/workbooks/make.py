"""Writes the files in this folder. It needs xlsxwriter, xlwt, odfpy, pandas and pyarrow."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
import xlwt

HERE = Path(__file__).parent
VALUES = [1.5, 2.5, 8, 40]
DAYS = [date(2020, 1, day) for day in (1, 2, 3, 4)]
LATER = [date(2020, 2, 1)] * 3 + [date(2019, 2, 1)]

with xlsxwriter.Workbook(HERE / "field.xlsx") as book:
    chart = book.add_chart({"type": "line"})
    chart.add_series({"values": "=Data!$B$2:$B$5"})
    book.add_chartsheet("Chart").set_chart(chart)
    book.add_worksheet("Notes").write_column("A1", ["Gauged in", 2020])
    sheet = book.add_worksheet("Data")
    sheet.write_row("A1", ["site", "y", "dose", "day", "clock", "elapsed", "twice"])
    sheet.merge_range("A2:A4", "A")
    sheet.write("A5", "B")
    sheet.write_column("B2", VALUES)
    sheet.write_column("C2", [0.125, 0.125, 0.25, 0.25])
    sheet.write_column("D2", DAYS, book.add_format({"num_format": "dd/mm/yyyy"}))
    sheet.write_column("E2", [time(6 + hour) for hour in range(4)], book.add_format({"num_format": "h:mm"}))
    sheet.write_column("F2", VALUES, book.add_format({"num_format": "[h]:mm:ss"}))
    sheet.write_column("G2", [f"=2*B{row}" for row in range(2, 6)])

old = xlwt.Workbook()
page = old.add_sheet("Data")
for row, (day, value) in enumerate([("d", "y"), *zip(LATER, VALUES, strict=True)]):
    page.write(row, 0, day, xlwt.easyxf(num_format_str="dd/mm/yyyy"))
    page.write(row, 1, value)
old.save(HERE / "plain.xls")

pd.DataFrame({"d": LATER, "y": VALUES}).to_excel(HERE / "plain.ods", index=False)

spans = [timedelta(days=value) for value in VALUES]
stamps = [datetime.combine(day, time()) + span for day, span in zip(DAYS, spans, strict=True)]
columns = {
    "money": [Decimal(str(value)) for value in VALUES],
    "half": np.array(VALUES, dtype=np.float16),
    "elapsed": spans,
    "code": [*VALUES[:3], -999],
    "day": DAYS,
    "stamp": pa.array(stamps, pa.timestamp("us", tz="UTC")),
    "id": [90071992547409931] * 3 + [90071992547409932],
    "pair": [{"a": 1, "b": 2}] * 4,
    "list": [[1, 2]] * 4,
}
pq.write_table(pa.table(columns), HERE / "types.parquet")

with xlsxwriter.Workbook(HERE / "laps.xlsx") as book:
    sheet, start = book.add_worksheet(), datetime(2020, 1, 1, 12)
    shown = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000"})
    sheet.write_row("A1", ["start", "end", "lap"])
    sheet.write_column("A2", [start] * 3, shown)
    sheet.write_column("B2", [start + timedelta(seconds=seconds) for seconds in (0.25, 1.5, 4.25)], shown)
    sheet.write_column("C2", [1, 2, 3])

graded = pd.DataFrame(
    {
        "grade": pd.Categorical(["high", "mid", "mid", "low"], ["low", "mid", "high"], ordered=True),
        "stage": pd.Categorical([10, 2, 2, 1], [1, 2, 10], ordered=True),
        "single": np.array([0.1, 0.1, 0.2, 0.3], dtype=np.float32),
        "price": [Decimal(text) for text in ("0.35", "0.10", "0.35", "0.36")],
        "serial": [Decimal(10**18 + index // 2) for index in range(4)],
        "y": VALUES,
    }
)
graded.to_parquet(HERE / "graded.parquet", row_group_size=2)
graded.to_feather(HERE / "graded.arrow")


visits = pd.DataFrame(
    {
        "y": [1.5, 2.5, 8, 3, 5, np.nan],
        "dose": pd.Categorical(["low", "high", "mid"] * 2, ["low", "mid", "high"], ordered=True),
        "died": np.array([0, 1, 1, 1, 0, 1], dtype=np.int8),
        "age": np.array([30, 41, 52, 63, 74, 85], dtype=np.int8),
        "code": ["01", "02", "01", "02", "01", "02"],
        "town": ["Köln", "Bonn"] * 3,
        "seen": pd.to_datetime(["2020-01-31", "2020-02-01"] * 3),
    }
)
labels = {"died": {0: "alive", 1: "dead"}, "age": {85: "85 or over"}}
for version, long_strings in [(114, None), (118, ["town"])]:
    options = {"version": version, "convert_strl": long_strings, "time_stamp": datetime(2020, 1, 1)}
    visits.to_stata(
        HERE / f"visits-{version}.dta", write_index=False, convert_dates={"seen": "td"}, value_labels=labels, **options
    )

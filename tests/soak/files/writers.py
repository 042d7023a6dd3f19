"""Save columns as csv, pandas, numpy.savetxt, R, Excel and Parquet do, packed or not."""

import csv
import gzip
import io
import tarfile
import zipfile
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd


class Column(NamedTuple):
    role: str  # number, category or unused
    cells: list
    style: str | None = None  # of numbers: money, per cent or thousands


def saved(draw, names, columns):
    """The file; the true value of each option; and the options that it may rightly need."""
    writers = [_by_csv, _by_pandas, _by_savetxt] * 3 + [_as_workbook, _as_parquet]
    if len(columns) == 1 and columns[0].style:  # unquoted, 31,959 could as well be two cells
        columns = [columns[0]._replace(style=None)]
    writers += [_by_r] * 2 if names and names[1:] else []
    data, truths, doubts = draw.choice(writers)(draw, names, columns)
    data = data.encode() if isinstance(data, str) else data
    truths |= {"--header": "yes" if names else "no", "--footer": "0", "--comments": "no"}
    truths |= {"--missing-values": ""}
    doubts |= {"--header"} if names and names[0].isdigit() else set()
    doubts |= {"--decimal"} if any(column.style == "thousands" for column in columns) else set()
    return draw.choice([bytes] * 20 + [in_zip, in_tar])(data), truths, doubts


def in_zip(data, name="t"):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in ((name, data), (f"__MACOSX/._{name}", b"\0"), ("README", b"Made up")):
            archive.writestr(zipfile.ZipInfo(path), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def in_tar(data, name="t"):
    entry = tarfile.TarInfo(f"./{name}")
    entry.size = len(data)
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        archive.addfile(entry, io.BytesIO(data))
    return gzip.compress(file.getvalue(), mtime=0)


def _formatted(column, decimal):
    """With a decimal comma, points group the thousands."""
    if not column.style:
        return column.cells
    if column.style == "per cent":
        cells = [f"{value:.1%}" for value in column.cells]
    elif column.style == "thousands":
        cells = [f"{value:,.0f}" for value in column.cells]
    elif decimal == ",":
        cells = [f"{value:,.2f}\xa0€" for value in column.cells]
    else:
        cells = [f"${v:,.2f}" if v >= 0 else f"(${-v:,.2f})" for v in column.cells]
    return [cell.translate({44: 46, 46: 44}) if decimal == "," else cell for cell in cells]


def _dialect(draw):
    quoting = draw.choice([csv.QUOTE_MINIMAL] * 2 + [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    return draw.choice(",,;\t| "), quoting, draw.choice(["\n", "\r\n"])


def _by_csv(draw, names, columns):
    delimiter, quoting, end = _dialect(draw)
    quote, text = draw.choice('"""\''), io.StringIO()
    style = {"delimiter": delimiter, "quoting": quoting, "lineterminator": end, "quotechar": quote}
    rows = zip(*(_formatted(column, ".") for column in columns), strict=True)
    csv.writer(text, **style).writerows([names, *rows] if names else rows)
    return text.getvalue(), _truths(delimiter, ".", "double" if quote == '"' else "single"), set()


def _by_pandas(draw, names, columns):
    delimiter, quoting, end = _dialect(draw)
    decimal = "." if quoting == csv.QUOTE_NONNUMERIC else draw.choice("..,")
    if delimiter != ";" and any(column.style == "thousands" for column in columns):
        decimal = "."  # elsewhere nothing could tell 180.000 from a fraction
    frame = pd.DataFrame({k: _formatted(column, decimal) for k, column in enumerate(columns)})
    style = {"sep": delimiter, "quoting": quoting, "lineterminator": end, "decimal": decimal}
    has_index = bool(names) and draw.random() < 0.2
    text = frame.to_csv(index=has_index, header=names or False, **style)
    return text, _truths(delimiter, decimal, "double"), {"index"} if has_index else set()


def _by_savetxt(draw, names, columns):
    """It quotes nothing, so it is given only what it can write."""
    delimiter, text = draw.choice(",;\t| "), io.StringIO()
    written = [str(cell) for column in columns for cell in column.cells] + (names or [])
    if any(not cell or {*cell} & {delimiter, "\n"} for cell in written):
        return _by_csv(draw, names, columns)
    formats = [
        draw.choice(["%s", "%.18e", "%+.17g"]) if c.role == "number" else "%s" for c in columns
    ]
    header = {"header": delimiter.join(names), "comments": draw.choice(["# ", ""])} if names else {}
    cells = np.array([column.cells for column in columns], object).T
    np.savetxt(text, cells, formats, delimiter, **header)
    return text.getvalue(), _truths(delimiter, ".", "none"), set()


def _by_r(draw, names, columns):
    """write.table: each row begins with its name, for which the header has no cell."""
    delimiter, text, count = draw.choice(" \t,"), io.StringIO(), len(columns[0].cells)
    labels = draw.choice([range(1, count + 1), draw.sample(range(1, 999), count)])
    labels = [f"{prefix}{k}" for prefix in [draw.choice(["", "", "gene"])] for k in labels]
    rows = zip(labels, *(column.cells for column in columns), strict=True)
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([names, *rows])
    return text.getvalue(), _truths(delimiter, ".", "double"), {"index"}


def _as_workbook(draw, names, columns):
    """openpyxl keeps 16 digits, so it is given only numbers that have no more."""
    if any(float(f"{v:.16g}") != v for c in columns if c.role == "number" for v in c.cells):
        return _as_parquet(draw, names, columns)
    book, truths = openpyxl.Workbook(), {"--decimal": ".", "--sheet": "Sheet"}
    sheet, margin = book.active, [None] * draw.choice([0, 0, 1]) if names else []
    if names and draw.random() < 0.3 and len(names) > 1:
        sheet.append(["Figures of the year"])
        sheet.append([])
    header = [[int(name) if name.isdigit() else name for name in names]] if names else []
    for row in [*header, *zip(*(column.cells for column in columns), strict=True)]:
        sheet.append([*margin, *row])
    if is_second := draw.random() < 0.2:
        other = book.create_sheet("Last year", 0)
        for row in (["a", "b"], [1, 2], [3, 5]):
            other.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue(), truths, {"--sheet"} if is_second else set()


def _as_parquet(draw, names, columns):
    cells = [[*map(str, c.cells)] if c.role == "unused" else c.cells for c in columns]
    frame = pd.DataFrame(dict(zip(names or range(len(columns)), cells, strict=True)))
    if draw.random() < 0.5:
        frame.index = pd.Index(draw.sample(range(999), len(frame)), name=draw.choice([None, "id"]))
    return frame.to_parquet(), {}, set()


def _truths(delimiter, decimal, quote):
    return {"--delimiter": delimiter, "--decimal": decimal, "--quote": quote}

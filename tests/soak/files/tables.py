"""Random tables as csv, pandas and numpy.savetxt write them, each with its problem."""

import csv
import io
import random
from typing import NamedTuple

import numpy as np
import pandas as pd

WORDS = ["red", "blue", "green", "low", "high", "a", "b", "c", "good", "poor", "été", "Ω", "maybe"]
POOLS = {
    "words": WORDS,
    "numbers": ["01", "001", "1", "250.1", "250.10", "1E2", "10E1", "-1", "+2", "1,5", "A7", "4+"]
    + [f"900719925474099200{k}" for k in range(3)],
    "dates": ["2024-01-31", "2024-02-01", "31.01.2024", "1/2/24", "1-1-11", "12:30", "18-24"],
    "comments": ["#1", "#2", "#ff0000", "# note", "#", "% of", "//", "other", "total", "average"],
    "missing": ["none", "NA", "-", "--", "null", "N/A", ".", "basic", "full", "EU", "+"],
    "awkward": ["New York", "a,b", "a;b", "x|y", 'say "hi"', "it's", "two\nlines", "5 ft", "t\tb"],
}
NAMES = ["age", "dose", "x", "y", "z", "u", "size", "Body Mass", "price_eur", "t1", "kind", "größe"]


class Column(NamedTuple):
    role: str  # number, category or unused
    cells: list


class Case(NamedTuple):
    text: str
    options: list[str]
    truths: dict[str, str]  # the value of each option that may settle a doubt
    A: np.ndarray  # with the categories of a column in the order in which they first occur
    b: np.ndarray
    names: list[str]


def random_case(seed, rows=None):
    draw = random.Random(seed)
    rows = rows or round(5 * 40 ** draw.random())
    shares = draw.choice([[1, 0, 0], [6, 3, 1], [6, 3, 1], [3, 6, 1], [0, 1, 0]])
    makers = draw.choices([_numbers, _categories, _unused], shares, k=draw.randint(1, 6))
    columns = [make(draw, rows) for make in makers]
    if all(column.role == "unused" for column in columns):
        columns.append(_numbers(draw, rows))
    has_classes = not shares[0] or draw.random() < 0.3
    target = draw.choice([len(columns), draw.randint(0, len(columns))])
    columns.insert(target, (_categories if has_classes else _numbers)(draw, rows))
    names = draw.sample(NAMES, len(columns)) if draw.random() < 0.6 else None
    text, truths = draw.choice([_by_csv, _by_pandas, _by_savetxt])(draw, names, columns)

    is_by_name = names and draw.random() < 0.5
    called = names if is_by_name else [str(k + 1) for k in range(len(columns))]
    options = [] if target == len(columns) - 1 else ["--target", called[target]]
    b = columns[target].cells
    if has_classes:
        options += ["--loss", "logistic", f"--positive={b[0]}"]
        b = [1 if cell == b[0] else -1 for cell in b]
    others = [k for k in range(len(columns)) if k != target]
    options += [f"--drop={called[k]}" for k in others if columns[k].role == "unused"]
    if chosen := [k for k in others if columns[k].role == "category"]:
        are_words = all({*columns[k].cells} <= {*WORDS, *POOLS["awkward"]} for k in chosen)
        listed = "auto" if are_words else ",".join(called[k] for k in chosen)
        options += ["--categorical", listed]
    truths |= {"--header": "yes" if names else "no", "--footer": "0", "--comments": "no"}
    names = names or [f"x{k + 1}" for k in range(len(columns))]
    features = {}
    for name, (role, cells) in ((names[k], columns[k]) for k in others):
        if role == "category":
            features |= {f"{name}={v}": [cell == v for cell in cells] for v in dict.fromkeys(cells)}
        elif role == "number":
            features[name] = cells
    A = np.array([*features.values()], float).T
    return Case(text, options, truths, A, np.array(b, float), [*features])


def _numbers(draw, rows):
    kind, size = draw.random(), draw.choice([1, 10, 10, 100, 1e4])
    low = draw.choice([0, -size])
    if kind < 0.3:
        values = draw.choice([[0, 1], [-1, 1], range(int(low), int(size) + 1)])
        return Column("number", draw.choices(values, k=rows))
    if kind < 0.4:
        return Column("number", [draw.gauss() * 10 ** draw.uniform(-30, 30) for _ in range(rows)])
    decimals = draw.choice([1, 1, 2, 2, 3, 4, 6, 20])
    return Column("number", [round(draw.uniform(low, size), decimals) for _ in range(rows)])


def _categories(draw, rows):
    pool = draw.choice([WORDS, *POOLS.values(), [word for p in POOLS.values() for word in p]])
    levels = draw.sample(pool, draw.randint(2, 4))
    while len({*(cells := draw.choices(levels, k=rows))}) < 2:
        pass
    return Column("category", cells)


def _unused(draw, rows):
    times = [f"2024-01-{draw.randint(1, 28):02} {k % 24:02}:30" for k in range(rows)]
    orders = [f"{draw.choice(['#', 'A', ''])}{1000 + k}" for k in range(rows)]
    rare = [
        draw.choice([7, "odd"]) if k == rows // 2 or draw.random() < 0.1 else ""
        for k in range(rows)
    ]
    return Column("unused", draw.choice([times, orders, rare]))


def _dialect(draw):
    quoting = draw.choice([csv.QUOTE_MINIMAL] * 2 + [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    return draw.choice(",,;\t| "), quoting, draw.choice(["\n", "\r\n"])


def _by_csv(draw, names, columns):
    delimiter, quoting, end = _dialect(draw)
    quote, text = draw.choice('"""\''), io.StringIO()
    style = {"delimiter": delimiter, "quoting": quoting, "lineterminator": end, "quotechar": quote}
    rows = zip(*(column.cells for column in columns), strict=True)
    csv.writer(text, **style).writerows([names, *rows] if names else rows)
    return text.getvalue(), _truths(delimiter, ".", "double" if quote == '"' else "single")


def _by_pandas(draw, names, columns):
    delimiter, quoting, end = _dialect(draw)
    frame = pd.DataFrame({k: column.cells for k, column in enumerate(columns)})
    decimal = "." if quoting == csv.QUOTE_NONNUMERIC else draw.choice("..,")
    style = {"sep": delimiter, "quoting": quoting, "lineterminator": end, "decimal": decimal}
    text = frame.to_csv(index=False, header=names or False, **style)
    return text, _truths(delimiter, decimal, "double")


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
    return text.getvalue(), _truths(delimiter, ".", "none")


def _truths(delimiter, decimal, quote):
    return {"--delimiter": delimiter, "--decimal": decimal, "--quote": quote}

"""Random tables as programs and spreadsheets save them, each with its problem."""

import random
from itertools import chain
from typing import NamedTuple

import numpy as np

from tests.soak.files.writers import Column, saved

WORDS = ["red", "blue", "green", "low", "high", "a", "b", "c", "good", "poor", "été", "Ω", "maybe"]
POOLS = {
    "words": WORDS,
    "numbers": ["01", "001", "1", "250.1", "250.10", "1E2", "10E1", "-1", "+2", "1,5", "A7", "4+"]
    + [f"900719925474099200{k}" for k in range(3)],
    "codes": ["1", "2", "3", "7", "10", "-4"],
    "dates": ["2024-01-31", "2024-02-01", "31.01.2024", "1/2/24", "1-1-11", "12:30", "18-24"],
    "comments": ["#1", "#2", "#ff0000", "# note", "#", "% of", "//", "other", "total", "average"],
    "missing": ["none", "NA", "-", "--", "null", "N/A", ".", "basic", "full", "EU", "+"],
    "awkward": ["New York", "a,b", "a;b", "x|y", 'say "hi"', "it's", "two\nlines", "5 ft", "t\tb"],
}
NAMES = ["age", "dose", "x", "y", "z", "u", "size", "Body Mass", "price_eur", "t1", "kind", "größe"]


class Case(NamedTuple):
    data: bytes
    options: list[str]
    truths: dict[str, str]  # the value of each option that may settle a doubt
    doubts: set[str]  # the options that no reader could do without
    A: np.ndarray  # with the categories of a column in the order in which they first occur
    b: np.ndarray
    names: list[str]
    columns: list[Column]
    header: list[str] | None
    target: int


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
    header = _header(draw, len(columns))
    data, truths, doubts = saved(draw, header, columns)

    is_by_name = header and (header[0].isdigit() or draw.random() < 0.5)
    called = header if is_by_name or "index" in doubts else [*map(str, range(1, len(columns) + 1))]
    options = [] if target == len(columns) - 1 else ["--target", called[target]]
    b = columns[target].cells
    if has_classes:
        options += ["--loss", "logistic", f"--positive={b[0]}"]
        doubts |= {"--missing-values"} if {*b} & {*POOLS["missing"]} else set()
        b = [1 if cell == b[0] else -1 for cell in b]
    others = [k for k in range(len(columns)) if k != target]
    options += [f"--drop={called[k]}" for k in others if columns[k].role == "unused"]
    if chosen := [k for k in others if columns[k].role == "category"]:
        are_words = all({*columns[k].cells} <= {*WORDS, *POOLS["awkward"]} for k in chosen)
        listed = "auto" if are_words else ",".join(called[k] for k in chosen)
        options += ["--categorical", listed]
    names = header or [f"x{k + 1}" for k in range(len(columns))]
    features = {}
    for name, (role, cells, _) in ((names[k], columns[k]) for k in others):
        if role == "category":
            features |= {f"{name}={v}": [cell == v for cell in cells] for v in dict.fromkeys(cells)}
        elif role == "number":
            features[name] = cells
    A, b = np.array([*features.values()], float).T, np.array(b, float)
    return Case(data, options, truths, doubts, A, b, [*features], columns, header, target)


def respelt(case, seed):
    """The same rows as another program saves them, perhaps in another order and with no target."""
    draw = random.Random(-seed)
    places = [k for k in range(len(case.columns)) if k != case.target or draw.random() < 0.5]
    header = None
    if case.header and (draw.random() < 0.8 or "index" in case.doubts):
        draw.shuffle(places)
        header = [case.header[k] for k in places]
    columns = [case.columns[k] for k in places]
    for k, (role, cells, _) in enumerate(columns):
        if role == "category" and {*cells} <= {*POOLS["codes"]} and draw.random() < 0.5:
            columns[k] = Column(role, [f"{cell}.0" for cell in cells])
    while True:
        data, truths, _ = saved(draw, header, columns)
        # A file with training's delimiter is taken to have its decimal mark too.
        same = [truths.get(name) == case.truths.get(name) for name in ("--delimiter", "--decimal")]
        if same != [True, False] and (columns[1:] or truths.get("--decimal") != ","):
            return data, truths


def _header(draw, width):
    kind, year = draw.random(), draw.randint(1950, 2030)
    if kind < 0.06:
        return [str(year + k) for k in range(width)]
    if kind < 0.09 and width > 2:  # with two columns, 0 and 1 are as likely a row
        return [str(k) for k in range(width)]
    return draw.sample(NAMES, width) if kind < 0.65 else None


def _numbers(draw, rows):
    kind, size = draw.random(), draw.choice([1, 10, 10, 100, 1e4])
    low = draw.choice([0, -size])
    if kind < 0.3:
        values = draw.choice([[0, 1], [-1, 1], range(int(low), int(size) + 1)])
        return Column("number", draw.choices(values, k=rows))
    if kind > 0.85:  # as a spreadsheet formats them
        style = draw.choice(["money", "per cent", "thousands"])
        places = {"money": 2, "per cent": 3, "thousands": 0}[style]
        most = 1 if style == "per cent" else draw.choice([900, 9e5, 9e7])
        values = [round(draw.uniform(low and -most, most), places) for _ in range(rows)]
        return Column("number", values, style)
    if kind < 0.4:
        return Column("number", [draw.gauss() * 10 ** draw.uniform(-30, 30) for _ in range(rows)])
    decimals = draw.choice([1, 1, 2, 2, 3, 4, 6, 20])
    return Column("number", [round(draw.uniform(low, size), decimals) for _ in range(rows)])


def _categories(draw, rows):
    pool = draw.choice([WORDS, *POOLS.values(), sorted({*chain(*POOLS.values())})])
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

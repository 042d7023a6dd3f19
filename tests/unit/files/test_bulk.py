"""A large table, which pandas reads in blocks, means what it would line by line."""

import random
import shutil

import pytest

from mpi_agents.files.data.tables import rows
from tests.soak.files import round_trips
from tests.soak.files.__main__ import tally
from tests.soak.files.mutations import mutated
from tests.soak.files.tables import random_case
from tests.support.splitting import command

STRAYS = ["\n", "\n  \n", "\n# c\n", "\n,,\n", "NA", "True", "1_0", "1d3", "\t", "\f", "\xa0"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(rows, "_LEAST_FOR_PANDAS", 0)
    monkeypatch.setattr(rows, "_LEAST_BLOCK", 0)


@pytest.fixture
def both_ways(tmp_path, monkeypatch):
    def outcome(least, options):
        monkeypatch.setattr(rows, "_LEAST_FOR_PANDAS", least)
        shutil.rmtree(out := tmp_path / "p", ignore_errors=True)
        code, said, error = command("split", tmp_path / "t.csv", out, "-n1", *options)
        errors = [line for line in error.splitlines() if not line.startswith("  ")]
        return code, said, errors, {file.name: file.read_bytes() for file in out.rglob("*.*")}

    def outcomes(data, *options):
        (tmp_path / "t.csv").write_bytes(data)
        return outcome(0, options), outcome(len(data) * 4, options)

    return outcomes


@pytest.mark.slow
def test_random_tables_are_read_exactly():
    counts = tally(lambda seed: round_trips.round_trip(seed, rows=400), range(51_000, 51_100))
    assert counts.keys() <= {"exact", "settled"} and counts["settled"] < 3


@pytest.mark.parametrize("seed", range(53_000, 53_060))
@pytest.mark.thinned(4)
def test_random_damage_has_the_same_outcome(both_ways, seed):
    draw, case = random.Random(seed), random_case(seed, 400)
    data = case.text.encode()
    at = draw.randrange(len(data) // 2, len(data))
    rest = draw.choice([mutated(data[at:], draw), draw.choice(STRAYS).encode() + data[at:]])
    in_bulk, by_line = both_ways(
        data[:at] + rest, *case.options, *draw.choice([[], ["--missing=drop"]])
    )
    assert in_bulk == by_line and in_bulk[0] in (0, 2)


@pytest.mark.parametrize(
    ("row", "odd"),
    [
        ("red,{}\n", " \v\n"),
        ("red,1.5,{}\n", "red,1x\n" * 500),
        ("red 1.5 {}\n", "red 1.5\t6 2.5\n"),
        ("red 1.5 {}\n", '\xa0"red" 1.5 2.5\n'),
    ],
    ids=["a line of blanks", "blocks of short rows", "a tab in a cell", "a hard space"],
)
def test_lines_that_pandas_sees_otherwise(both_ways, row, odd):
    plain = "".join(row.format(k / 8) for k in range(300))
    options = "--categorical=1", "--loss=logistic", "--positive=2.5"
    in_bulk, by_line = both_ways((plain + odd + plain).encode(), *options)
    assert in_bulk == by_line and in_bulk[0] in (0, 2)

"""A doubt that changes the answer is refused, and the message's advice gives the right rows."""

import shlex

import numpy as np
import pytest
from scipy import sparse

from tests.support.splitting import refusal, written

ROWS = "1.5,2.5,3.5\n4.5,0.5,6.5\n7.5,8.5,1.5\n2.5,2.5,9.5\n0.5,1.5,4.5\n"
B = [3.5, 6.5, 1.5, 9.5, 4.5]
KINDS = "c,y\n" + "".join(f"{'abcde'[k]},{y}\n" for k, y in enumerate(B))
STRAY = "c,y\n" + "1,1\n2,2\n3,3\n" * 4 + "3x,4\n"
AUTO = "--categorical auto"
SICK = "u,y\n1,yes\n2,no\n3,NA\n", "--loss hinge --positive yes"
REGIONS = "c,y\nEU,1\nNA,2\nAS,3\n", f"{AUTO} --missing drop"
NAMED = "u,v\n7,1.5,2\n3,2.5,4\n", ""

# The file and its options; what the message advises; and the targets that following it gives.
ADVICE = {
    "years are names": (f"2019,2020,2021\n{ROWS}", "", "--header yes", B),
    "years are a row": (f"2019,2020,2021\n{ROWS}", "", "--header no", [2021, *B]),
    "years after a name": ("c,2020\na,1\nb,2\n", "--categorical 1", "--header yes", [1, 2]),
    "counted names": (f"0,1,2\n{ROWS}", "", "--header yes", B),
    "wavelengths": (f"400,410,450\n{ROWS}", "", "--header yes", B),
    "quantiles": (f"5%,50%,95%\n{ROWS}", "", "--header yes", B),
    "one name among numbers": (f"1,2,y\n{ROWS}", "", "--header yes", B),
    "a short header is a title": (*NAMED, "--skip 1", [2, 4]),
    "a short header heads row names": (*NAMED, "--header yes", [2, 4]),
    "unnamed measurements": (f",u,y\n{ROWS}", "", "--drop 1", B),
    "a row commented out": (f"{KINDS}#f,7\n", "--categorical c", "--comments yes", B),
    "one row with a hash": (f"{KINDS}#f,7\n", "--categorical c", "--comments no", [*B, 7]),
    "a total that does not add up": (f"{KINDS}Total,9\n", "--categorical c", "--footer 1", B),
    "totals with no label": (f"u,v,y\n{ROWS}16.5,15.5,25.5\n", "", "--footer 1", B),
    "a stray word": (STRAY, AUTO, "--categorical auto,1", [1, 2, 3] * 4 + [4]),
    "NA is a class": (*SICK, "--missing-values=''", [1, -1, -1]),
    "NA is a region": (*REGIONS, "--missing-values=''", [1, 2, 3]),
    "NA is no region": (*REGIONS, "--missing-values=NA", [1, 3]),
    "other marks stay": (REGIONS[0] + "?,4\n", REGIONS[1], "--missing-values='?'", [1, 2, 3]),
    "names that differ in case": ("a,A,y\n1,2,3\n", "", "--exact-case", [3]),
    "classes in two cases": ("u,y\n1,a\n2,A\n3,b\n", "--loss hinge", "--merge-case", [-1, -1, 1]),
    "987 beside 1.234": ("u\ty\n1\t1.234\n2\t987\n", "", "--decimal ,", [1234, 987]),
    "a stray quote": ('c,y\n"a,1\nb,2\nc",3\n', "--categorical c", "--quote none", [1, 2, 3]),
    "a missing cell": ("u,y\n1,2\n?,3\n", "", "--missing drop", [2]),
    "words": ("u,c,y\n1,a,2\n3,b,4\n", "", AUTO, [2, 4]),
}


@pytest.mark.parametrize("case", ADVICE)
def test_the_advice_gives_the_right_rows(tmp_path, case):
    text, options, advice, b = ADVICE[case]
    assert advice in refusal(tmp_path, text, *options.split())
    assert written(tmp_path, text, *options.split(), *shlex.split(advice)).b == b


@pytest.mark.parametrize(
    ("text", "b"),
    [
        ("1999,2005\n2001,2010\n1987,1990\n", [2005, 2010, 1990]),
        (f"id,2019,2020\n{ROWS}", B),
        ('u,y\n"1,234",0.5\n"5,678",2\n', [0.5, 2]),
        ("u,y\n1,$5\n2,6\n", [5, 6]),
    ],
)
def test_what_the_file_settles_is_no_doubt(tmp_path, text, b):
    assert written(tmp_path, text).b == b


@pytest.mark.parametrize("cells", [("$5", "6 €"), ("12%", "15")])
def test_a_column_has_one_unit(tmp_path, cells):
    text = "u,y\n1,{}\n2,{}\n".format(*cells)
    assert f"line 3, column 'y': {cells[1]!r} is not in" in refusal(tmp_path, text)


def test_measurements_with_a_unit_do_not_become_categories(tmp_path):
    text = "u,mass,y\n" + "".join(f"{k % 3},{k} kg,{k}\n" for k in range(30))
    assert "--drop 2" in refusal(tmp_path, text, *AUTO.split())


def test_a_feature_is_not_taken_for_the_target_of_a_bare_matrix(tmp_path):
    sparse.save_npz(tmp_path / "t.npz", sparse.csr_array(np.eye(3)))
    assert "--target -1" in refusal(tmp_path, None, name="t.npz")
    assert written(tmp_path, None, "--target", -1, name="t.npz").b == [0, 0, 1]


@pytest.mark.parametrize("at", [0, 1, 2**15, 2**16, 2**17, 2**18, -1])
def test_a_cell_too_many_is_seen_wherever_pandas_begins_a_block(tmp_path, at):
    rows = ["1,2,3,4,5,6,7,8\n"] * (2**18 + 2)
    rows[at] = "1,2,3,4,5,6,7,8,9\n"
    line = range(2, len(rows) + 2)[at]
    assert f"line {line} " in refusal(tmp_path, "a,b,c,d,e,f,g,y\n" + "".join(rows))


def test_what_only_late_rows_show(tmp_path):
    top = "u;c;y\n" + "1;a;2\n" * 300
    found = written(tmp_path, f'{top}\n# ok\n1,5;"x\n\n#z";3\n2;b;1.200\n', "--drop", "c")
    assert (found.A[-2:], found.b[-2:]) == ([[1.5], [2]], [3, 1200])
    assert "line 305," in refusal(tmp_path, f'{top}1;"x\n\n#z";3\n?;b;1\n', "--drop", "c")
    assert "--decimal" in refusal(tmp_path, f"{top}1;b;1.200\n", "--drop", "c")

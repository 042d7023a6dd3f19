"""Every line of a table is used, counted in a notice, or refused."""

import numpy as np
import pytest

from mpi_agents.files.problems.problem_folder import ProblemFolder
from tests.support.folders import write_folder
from tests.support.splitting import refusal, written

WORDS = "low,red,good\nhigh,red,bad\nlow,blue,bad\nhigh,blue,good\n" * 3
CLASSES = "--loss", "logistic", "--categorical", "auto"


@pytest.mark.parametrize(
    "rows", ["1.5,2.25\n2.5,4.75\n3.5,6.25\n", "1,-1,-1,1\n1,1,-1,0\n", "24.1,2.5,61\n3,12.5,4\n"]
)
@pytest.mark.parametrize("has_header", [True, False])
def test_numbers_are_never_a_date(tmp_path, rows, has_header):
    values = np.loadtxt(rows.splitlines(), delimiter=",")
    found = written(tmp_path, (",".join("abcd"[: values.shape[1]]) + "\n") * has_header + rows)
    assert (found.A, found.b) == (values[:, :-1].tolist(), values[:, -1].tolist())


def test_a_constraint_keeps_its_rows(tmp_path):
    write_folder(tmp_path, ['[[constraint]]\nkind = "polyhedron"\nA = "A.csv"\nb = 0\n'], 2)
    (tmp_path / "agents/A.csv").write_text("1.5,2.25\n1,-1\n")
    nearest = ProblemFolder(tmp_path).agent(0).constraint.project(np.ones(2))
    assert nearest == pytest.approx([0, 0], abs=1e-12)


def test_what_is_left_out_is_counted_with_its_lines(tmp_path):
    text = "Trial 7\n\na,b,y\n1,2,3\n# checked\n4,,6\n\n7,8,9\na,b,y\n1,0,1\nby the lab\n"
    found = written(tmp_path, text, "--missing", "drop", "--footer", 1)
    assert found.b == [3, 9, 1]
    for notice in (
        *("above the table: line 1", "comments: line 5", "blank: 2 lines (2, 7)"),
        *("header: line 9", "below the table: line 11", "line 6"),
    ):
        assert notice in found.said


@pytest.mark.parametrize("option", ["--categorical", "--drop"])
def test_a_row_may_begin_with_a_hash(tmp_path, option):
    text = "c,u,y\n#ff0000,1,2\n#1,3,4\nblue,5,6\n#1,7,8\n"
    assert written(tmp_path, text, option, "c").b == [2, 4, 6, 8]
    assert written(tmp_path, text, "--drop", "c", "--comments", "yes").b == [6]


def test_prose_that_happens_to_fit_is_a_doubt(tmp_path):
    text = (WORDS + "# checked twice\n" + WORDS).replace(",", " ")
    assert "--comments" in refusal(tmp_path, text, *CLASSES)
    assert len(written(tmp_path, text, *CLASSES, "--comments", "yes").b) == 24


@pytest.mark.parametrize("delimiter", ",;\t| ")
@pytest.mark.parametrize("header", ["", "price,colour,class\n"])
def test_words_alone(tmp_path, delimiter, header):
    found = written(tmp_path, (header + WORDS).replace(",", delimiter), *CLASSES)
    assert found.A == [[0, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 1, 0]] * 3
    assert found.b == [1, -1, -1, 1] * 3


def test_cells_as_weka_quotes_them(tmp_path):
    text = "'40-49','it\\'s, so','yes'\n'50-59',plain,'no'\n" * 4
    found = written(tmp_path, text, *CLASSES)
    assert found.names == ["x1=40-49", "x1=50-59", "x2=it's, so", "x2=plain"] and len(found.b) == 8


@pytest.mark.parametrize("last", [lambda k: f"2024-01-0{k + 1} 12:30", lambda k: "7" * (k == 5)])
def test_a_last_column_of_times_or_of_gaps(tmp_path, last):
    text = "".join(f"{k}.5,{k},{last(k)}\n" for k in range(8))
    assert written(tmp_path, text, "--target", 2, "--drop", 3).b == [*range(8)]


def test_a_total_is_neither_dropped_nor_used_unasked(tmp_path):
    text, options = "c,u,y\na,1,2\nb,3,4\na,5,7\nTotal,9,13\n", ("--drop", "c")
    assert "--footer" in refusal(tmp_path, text, *options)
    assert written(tmp_path, text, *options, "--footer", 1).b == [2, 4, 7]
    assert written(tmp_path, text, *options, "--footer", 0).b == [2, 4, 7, 13]


def test_blanks_inside_a_quoted_cell_stay_where_blanks_separate(tmp_path):
    text = '"c" "d" "y"\n' + '"two\t \n lines" "t\tb" 1\n"one"\t"u" 2\n' * 3
    found = written(tmp_path, text, "--categorical", "c,d", "--delimiter", "space")
    assert found.names == ["c=one", "c=two\t \n lines", "d=t\tb", "d=u"]


def test_a_column_of_weights(tmp_path):
    found = written(tmp_path, "u,w,y\n1,1,1\n1,3,3\n1,0,100\n", "--weights", "w")
    assert found.names == ["u"] and found.losses[0].subgradient(np.array([2.5])) == 0
    assert "line 3" in refusal(tmp_path, "u,w,y\n1,1,1\n1,-3,3\n", "--weights", "w")


@pytest.mark.parametrize(
    ("delimiter", "mark"), [(";", "."), *((delimiter, ",") for delimiter in ";\t| ,")]
)
def test_a_mark_that_may_separate_thousands_is_a_doubt(tmp_path, delimiter, mark):
    text = f'u{delimiter}y\n"1{mark}169"{delimiter}1\n"5{mark}951"{delimiter}2\n'
    assert "--decimal" in refusal(tmp_path, text)
    assert written(tmp_path, text, "--decimal", mark).A == [[1.169], [5.951]]
    assert written(tmp_path, text, "--decimal", ".,".replace(mark, "")).A == [[1169], [5951]]


def test_a_spreadsheets_error_is_no_category(tmp_path):
    text = "u,y\n" + "6,1\n12,2\n" * 5 + "#DIV/0!,3\n"
    assert "line 12" in refusal(tmp_path, text, "--categorical", "auto")


@pytest.mark.parametrize(
    "data",
    [
        "x,y\nx,y\n0,1\n1,0\n0,0\n1,1\n1,0\n",
        "x,y\n0,1\n1,0\nx,y\nx,y\n0,0\n1,1\n1,0\n",
        "Sales report\nx y\nx y\n0 1\n1 0\n0 0\n1 1\n1 0\n",
    ],
)
def test_files_joined_end_to_end_of_which_one_has_no_rows(tmp_path, data):
    found = written(tmp_path, data)
    assert (found.names, found.b) == (["x"], [1, 0, 0, 1, 0])
    assert "repeats of the header" in found.said

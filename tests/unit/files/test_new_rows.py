"""predict reads new rows by training's choices, and gives one answer for each."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mpi_agents import Hinge, InputError, Logistic
from mpi_agents.study.predictions import Model
from tests.support.splitting import predicted, written

PLAIN = "a,b,y\n1,2,3\n4,5,7\n"
ZONES = "zone,y\n1,1\n2,4\n03,9\n", "--categorical", "zone"
GERMAN = "mass;k;y\n1.000,5;1;2\n2.000,5;2;3\n"
SVM = {0: "1 0:1 2:1\n2 1:1\n", 1: "1 1:1 3:1\n2 2:1\n"}


@pytest.fixture
def predict(tmp_path):
    """With x = 1, 10, 100, ... it gives the lines that are printed, or else the message."""

    def predict(training, new, *options):
        coding = written(tmp_path, *([training] if isinstance(training, str) else training))
        coding = coding.folder.coding
        (tmp_path / "new").write_text(new)
        x = 10.0 ** np.arange(len(coding.names))
        code, printed, error = predicted(coding, x, tmp_path / "new", *options)
        return error if code else printed.splitlines()

    return predict


def model(tmp_path, *training):
    coding = written(tmp_path, *training).folder.coding
    stored = json.loads(json.dumps(coding.to_json()))
    return Model(SimpleNamespace(model=stored, x=10.0 ** np.arange(len(coding.names))))


def test_the_decimal_mark_is_trainings(predict):
    assert predict(GERMAN, "mass;k\n1.250;0\n") == ["1250.0"]
    assert predict(GERMAN, "mass;k;version\n1.250;0;1.5\n") == ["1250.0"]
    assert predict(GERMAN, "mass,k\n1.25,0\n") == ["1.25"]
    assert "--decimal" in predict(GERMAN, "mass,k\n1.250,0\n")
    assert predict(GERMAN, "mass,k\n1.250,0\n", "--decimal", ".") == ["1.25"]


def test_categories_go_by_value(predict, tmp_path):
    assert predict(ZONES, "zone\n2.0\n3\n+1\n") == ["10.0", "100.0", "1.0"]
    assert [*model(tmp_path, *ZONES).predict(pd.DataFrame({"zone": [3.0, 2]})).values] == [100, 10]
    codes = "zone,y\n1,1\n01,4\n", "--categorical", "zone"
    assert predict(codes, "zone\n1\n01\n") == ["10.0", "1.0"]
    assert "may be the category '01' or '1'" in predict(codes, "zone\n1.0\n")


def test_names_that_are_years_need_no_option(predict):
    training = "2019,2020,2021\n1,2,3\n", "--header", "yes"
    assert predict(training, "2020,2019\n1,2\n") == ["12.0"]


@pytest.mark.parametrize(
    ("training", "new"),
    [
        (PLAIN, "a,b\n1,0\n,\n3,0\n"),
        (PLAIN, "1,0\nNA,NA\n3,0\n"),
        ("a,y\n1,2\n", "a\n1\n\n3\n\n"),
        ("a,y\n1,2\n", 'a\n1\n""\n3\n'),
    ],
)
def test_an_empty_row_is_refused_or_keeps_its_line(predict, training, new):
    assert "the value is missing" in predict(training, new)
    assert predict(training, new, "--missing", "drop") == ["1.0", "", "3.0"]


def test_a_series_goes_by_name(tmp_path):
    found = model(tmp_path, PLAIN)
    assert [*found.predict(pd.Series({"b": 2, "a": 1})).values] == [21]
    assert [*found.predict(pd.Series([1, 2])).values] == [21]
    with pytest.raises(InputError, match="lacks columns that the model needs: 'a'"):
        found.predict(pd.Series({"b": 2, "c": 1}))
    single = model(tmp_path, "a,y\n1,2\n")
    assert [*single.predict(pd.Series([3, 4], name="a")).values] == [3, 4]


@pytest.mark.parametrize(
    "labels", [(False, True), (-1, 1), (0.5, 1.5), ("no", "yes"), ("01", "02")], ids=str
)
def test_labels_keep_their_type(tmp_path, labels):
    found = model(tmp_path, "a,y\n1,{}\n2,{}\n".format(*labels), "--loss", "hinge")
    guesses = found.predict([[-1], [1]]).values.tolist()
    assert [*map(repr, guesses)] == [*map(repr, labels)]


@pytest.mark.parametrize("loss", [Logistic, Hinge])
def test_booleans_from_python_stay_booleans(loss):
    term = 2 * loss([[1], [2]], pd.Series([True, False]))
    assert repr(term.predictor.labels) == "(False, True)"


def test_plus_one_is_a_number_in_a_spreadsheet(predict, tmp_path):
    training = "a,y\n1,+1\n2,-1\n", "--loss", "hinge"
    predict(training, "a\n3\n-3\n", "--out", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "line,prediction\n2,1\n3,-1\n"


def test_libsvm_rows_need_no_label(predict):
    assert predict(SVM[1], "1:2 3:1\n2:1\n") == predict(SVM[1], "0 1:2 3:1\n0 2:1\n")
    assert predict(SVM[1], "2:1\n3:1\n") == ["10.0", "100.0"]
    assert "line 2 is blank" in predict(SVM[1], "1:2\n\n2:1\n")


@pytest.mark.parametrize("base", [0, 1])
def test_libsvm_rows_with_another_first_index(predict, base):
    other = SVM[1 - base]
    assert "--first-index" in predict(SVM[base], other)
    assert predict(SVM[base], other, "--first-index", 1 - base) == ["101.0", "10.0"]
    assert predict(SVM[base], SVM[base]) == ["101.0", "10.0"]


def test_a_stored_index_does_not_shift_rows_without_a_header(predict):
    training = ",a,b,y\n0,1,2,3\n1,4,5,7\n"
    for new in ("1,2\n4,5\n", "8,1,2\n9,4,5\n"):
        assert predict(training, new) == ["21.0", "54.0"]
    assert "needs a header" in predict(training, "1,2,3\n4,5,7\n")

"""From a table of classes to a report and predictions, through real jobs."""

import json
import shutil
from html import unescape

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression

from mpi_agents import InputError, LeastSquares, load, simulate
from tests.support.launching import ROOT, run
from tests.support.splitting import command

HOSTILE = "=<b>$_{"
TABLE = pd.read_csv(ROOT / "docs/examples/fruit.csv", comment="#").replace("pear", HOSTILE)
TRAINING, TEST = TABLE[:200], TABLE[200:]


def coded(table):
    return pd.get_dummies(table.drop(columns="fruit")).astype(float)


@pytest.fixture(scope="module")
def central():
    return LogisticRegression(solver="newton-cg", tol=1e-10).fit(coded(TRAINING), TRAINING.fruit)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("learning")
    TRAINING.to_csv(home / "training.csv", index=False)
    TEST[TEST.columns[::-1]].to_csv(home / "test.csv", index=False)
    model = "--loss", "softmax", "--categorical", "skin", "--l2", 1, "--intercept", "-n", 3
    dealing = "--test", home / "test.csv", "--skew", 0.3
    assert command("split", home / "training.csv", home / "problem", *model, *dealing)[0] == 0
    options = "--method", "dsgd:passes=20,sliding", "--seed", "0-2", "--out", home / "run"
    job = run(3, home / "problem", *options)
    assert job.code == 0 and "test accuracy" in job.stdout
    return home


def test_runs_and_check_score_as_scikit_learn_does(home, central):
    expected = central.score(coded(TEST), TEST.fruit)
    assert load(home / "run").frame(method="sliding")["test_accuracy"].tolist() == [expected] * 3
    checked = json.loads(command("check", home / "problem", "--json")[1])
    assert checked["test"]["accuracy"] == expected
    last = load(home / "run").history(method="sliding").iloc[-1]
    assert last["test_accuracy"] == last["own_test_accuracy_min"] == expected


def test_predictions_need_only_the_run_folder(home, central, tmp_path):
    folder, expected = shutil.copytree(home / "run", tmp_path / "run"), central.predict(coded(TEST))
    rows = TEST.drop(columns="fruit")
    rows.to_csv(tmp_path / "bare.csv", index=False, header=False)
    for file in (home / "test.csv", tmp_path / "bare.csv"):
        code, printed, told = command("predict", folder, file)
        assert code == 0 and printed.split() == [*expected] and "x from sliding" in told
    result = load(folder).runs[-1]
    assert [*result.predict(rows)] == [*result.predict(rows.to_numpy())] == [*expected]
    assert command("predict", folder, home / "test.csv", "--out", tmp_path / "out.csv")[0] == 0
    written = pd.read_csv(tmp_path / "out.csv")
    assert written["line"].tolist() == [*range(2, 102)]
    assert written["prediction"].tolist() == [f"'{x}" if x == HOSTILE else x for x in expected]


def test_mistakes_in_predicting(home, tmp_path):
    (tmp_path / "gap.csv").write_text("grams,width,shape,sugar,skin\n1,2,3,4,red\n1,,3,4,red\n")
    for arguments, message in (
        ([tmp_path / "gap.csv"], "line 3, column 'width'"),
        ([home / "test.csv", "--run", 6], "from 0 to 5"),
        ([home / "test.csv", "--out", home / "training.csv"], "already exists"),
    ):
        code, printed, error = command("predict", home / "run", *arguments)
        assert (code, printed) == (2, "") and message in error
    assert (
        "line 3" in command("predict", home / "run", tmp_path / "gap.csv", "--missing", "drop")[2]
    )
    assert "holds no model" in command("predict", ROOT / "tests/data/format-2/run", "x.csv")[2]
    with pytest.raises(InputError, match="lacks columns that the model needs: 'skin'"):
        load(home / "run").predict(TEST.drop(columns="skin"))
    with pytest.warns(UserWarning, match="no training row has 'blue'"):
        load(home / "run").predict(TEST.assign(skin="blue"))


@pytest.mark.slow
def test_the_report(home, central):
    assert command("report", home / "run")[0] == 0
    page = (home / "run/report/report.html").read_text("utf-8")
    accuracy = central.score(coded(TEST), TEST.fruit)
    assert f"central model's test accuracy is {accuracy:.2%}" in unescape(page)
    assert "fewest passes: dsgd" in page and "<b>$" not in page
    for name in ("accuracy", "own-accuracy", "classes"):
        assert (home / f"run/report/{name}.png").stat().st_size > 5000


def test_the_curve_ends_at_the_bytes_and_the_accuracy_of_the_runs(home):
    result = load(home / "run")
    axes = result.plot_test(ax=Figure().subplots(), method="dsgd")
    runs = [each for each in result.runs if each.method == "dsgd"]
    sent = runs[0].traffic.bytes + runs[0].traffic.setup_bytes
    expected = sent, np.median([each.test["accuracy"] for each in runs])
    assert [*axes.lines[0].get_xydata()[-1]] == pytest.approx(expected) and axes.collections


@pytest.mark.slow
def test_a_sweep_in_which_no_run_gets_close_still_has_a_report(home, tmp_path):
    options = "--method", "dsgd:local_steps=1,8", "--codec", "sign,float64", "--steps", 16
    assert run(3, home / "problem", *options, "--out", tmp_path).code == 0
    assert command("report", tmp_path)[0] == 0
    assert "metric), sign" in (tmp_path / "report/report.html").read_text("utf-8")
    assert not (tmp_path / "report/cost-local-steps.png").exists()
    load(tmp_path).plot_cost("local_steps", ax=Figure().subplots()).figure.savefig(tmp_path / "a")


@pytest.mark.slow
def test_simulate_scores_a_regression(tmp_path):
    def problem(rank, size):
        return LeastSquares([[1.0]], [1 + 2 * rank]), None

    result = simulate(problem, 2, test=([[1.0], [2.0]], [5, 0]), progress=False)
    assert result.test["rmse"] == pytest.approx(12.5**0.5)
    assert "test rmse is 3.5355" in result.report(tmp_path / "report").read_text("utf-8")


@pytest.mark.slow
def test_a_stored_folder_of_format_4_still_opens(tmp_path):
    """It was written once, and must never be regenerated."""
    stored = shutil.copytree(ROOT / "tests/data/classes-4", tmp_path / "stored")
    assert command("predict", stored / "run", stored / "trees.csv")[1].split()[:2] == ["oak", "ash"]
    job = run(2, "problem", "--resume", "run", "--max-steps", 5000, "--json", cwd=stored)
    assert job.stderr.count("resuming from the checkpoint at step 20") == 1
    resumed, (whole,) = (
        job.runs(),
        run(2, "problem", "--method=sliding", "--json", cwd=stored).runs(),
    )
    assert [each["status"] for each in resumed] == ["converged", "completed"]
    assert resumed[0]["x"] == pytest.approx(whole["x"], abs=1e-6)
    assert resumed[0]["test"] == whole["test"] and command("report", stored / "run")[0] == 0


@pytest.mark.slow
def test_a_stored_model_that_now_gets_another_basis_goes_on_from_its_x(tmp_path):
    """Its columns are incomes and ages. It was written once, and must never be regenerated."""
    stored = shutil.copytree(ROOT / "tests/data/classes-4-l1", tmp_path / "stored")
    (before,) = json.loads((stored / "run/summary.json").read_text())["runs"]
    resume = "problem", "--resume", "run", "--json", "--max-steps"
    (next_step,) = json.loads(run(2, *resume, 31, cwd=stored).stdout)["runs"]
    assert next_step["means"]["metric"] == "change of basis" != before["means"]["metric"]
    assert next_step["objective"] == pytest.approx(before["objective"], rel=1e-3)
    (last,) = run(2, *resume, 500, cwd=stored).runs()
    assert last["status"] == "converged"
    assert last["objective"] == pytest.approx(before["objective"], rel=1e-8)

"""A result as a table, as frames and on an axis; and a run folder as the same object."""

import pickle
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

from mpi_agents import Box, InputError, SquaredL2, load, simulate
from tests.support.launching import ROOT, run

HOSTILE = "<b>$x$"


def problem(rank, size, seed):
    return SquaredL2(center=[rank + seed, -1]), Box(lower=0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("results") / "run"


@pytest.fixture(scope="module")
def result(folder):
    (graph := folder.with_name(f"{HOSTILE}.txt")).write_text("0 1\n1 2\n")
    options = {"method": "sliding,subgradient", "link_failure": [0, 0.5], "max_steps": 400}
    return simulate(problem, 3, seed=[0, 4, 9], graph=graph, out=folder, **options)


def test_the_table_keeps_text_as_text(result):
    table = result._repr_html_()
    assert table.count("<tr") == 13 and ">link_failure<" in table
    assert "<b>" not in table and "&lt;b&gt;<span>$</span>x" in table


def test_frames(result):
    frame, history = result.frame(), result.history(method="sliding", seed=[4, 9])
    assert frame["bytes"].tolist() == [each.traffic.bytes for each in result.runs]
    assert frame.loc[0, ["edges", "diameter", "spectral_gap"]].tolist() == pytest.approx(
        [2, 2, 1 / 3]
    )
    first, last = history.groupby("run").first(), history.groupby("run").last()
    assert last[["rounds", "bytes"]].equals(frame.loc[[2, 4, 8, 10], ["rounds", "bytes"]])
    assert first["error"].tolist() == pytest.approx([1] * 4) and last["error"].max() < 1e-6


@pytest.mark.parametrize("against", ["rounds", "bytes", "passes", "seconds"])
def test_a_curve_for_each_configuration(result, against):
    axes = Figure().subplots()
    assert result.plot(against, ax=axes) is axes
    assert [line.get_label() for line in axes.lines] == [
        f"{method}, {down}% links down" for down in (0, 50) for method in ("sliding", "subgradient")
    ]
    assert np.isfinite(axes.lines[0].get_xdata()[:20]).all()


def test_the_curves_are_the_medians_of_the_history(result):
    history, frame = result.history(method="sliding"), result.frame(method="sliding")
    outside = history[history["error"] > 1e-4].groupby("run").tail(1).index
    frame["cost"] = history.loc[outside + 1].set_index("run")["bytes"] + frame["setup_bytes"]
    medians = frame.groupby("link_failure")["cost"].median().tolist()
    axes = result.plot_cost("link_failure", "bytes", Figure().subplots(), 1e-4, method="sliding")
    assert axes.lines[0].get_xydata().tolist() == [[0, medians[0]], [0.5, medians[1]]]
    line = result.plot("bytes", Figure().subplots(), method="sliding").lines[1]
    lossy = frame.query("link_failure > 0")
    at_the_end = history.groupby("run")["error"].last()[lossy.index]
    assert line.get_xdata()[-1] == (lossy["bytes"] + lossy["setup_bytes"]).max()
    assert line.get_ydata()[[0, -1]] == pytest.approx([1, at_the_end.median()], rel=1e-6, abs=1e-16)


def test_a_folder_loads_into_the_same_object(result, folder):
    loaded = load(folder, problem)
    assert type(loaded) is type(result) and loaded.frame().equals(result.frame())
    assert np.allclose(loaded.history()["error"], result.history()["error"], rtol=0, atol=0)
    assert pickle.loads(pickle.dumps(result)).frame().equals(result.frame())


@pytest.mark.slow
def test_a_folder_alone_runs_no_code_and_a_run_that_does_not_converge_needs_it(tmp_path):
    (script := tmp_path / "mine.py").write_text(
        "from mpi_agents import *\nopen('ran', 'w').close()\n".replace(
            "'ran'", repr(f"{tmp_path}/ran")
        )
        + "def local_problem(rank, size): return SquaredL2(center=[rank]), None\n"
    )
    result = simulate(script, 2, method="subgradient", steps=50, out=tmp_path / "run")
    (tmp_path / "ran").unlink()
    with pytest.raises(InputError, match=r"runs only if you name it.* add sliding"):
        load(tmp_path / "run").plot(ax=Figure().subplots())
    assert not (tmp_path / "ran").exists()
    assert "x* comes from" in result.report(tmp_path / "report").read_text("utf-8")
    assert result.history()["error"].iloc[0] == pytest.approx(1)


@pytest.mark.slow
def test_a_report_overwrites_only_what_a_report_wrote(result, tmp_path):
    (table := tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match=r"summary\.csv"):
        result.report(tmp_path)
    assert [*tmp_path.iterdir()] == [table] and table.read_text() == "mine"


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_stored_folders_load(tmp_path, monkeypatch, name):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/data" / name, tmp_path / name))
    result = load("run")
    assert result.frame()["steps"].tolist() == [20] * 4 and result.agents == 2
    assert len(result.plot(ax=Figure().subplots()).lines) >= 2 and "<td" in result._repr_html_()


def test_mistakes(result):
    for call, message in (
        (lambda: result.plot("round"), "did you mean 'rounds'"),
        (lambda: result.frame(methd="nids"), "did you mean 'method'"),
        (lambda: result.plot(method="nids"), "no run has method='nids'"),
        (lambda: result.plot_cost("agents"), "they do in link_failure"),
        (lambda: simulate(problem, 1, history=False).plot(), "holds no history"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_solve_gives_the_same_kind_of_result():
    script = (
        "from mpi4py import MPI; from mpi_agents import *\n"
        "result = solve(SquaredL2(center=[MPI.COMM_WORLD.rank]), delay=[0, 2], history=True)\n"
        "if MPI.COMM_WORLD.rank == 0: print(result.history()['delay'].unique().tolist())"
    )
    assert run(2, "--", "python", "-c", script).stdout == "[0, 2]\n"

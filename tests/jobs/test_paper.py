"""From a user's own network to the figure and the table of a paper."""

import json
import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from mpi_agents import Box, Function, InputError, SquaredL2, Switching, load, simulate
from mpi_agents.cli.main import main
from tests.manual import text_of
from tests.manual.blocks import blocks
from tests.support.folders import write_folder
from tests.support.launching import run
from tests.support.problems import example

matplotlib.use("Agg")
SEQUENCE = Switching([[(0, 1)], [(1, 2)], [(0, 1)]])


@pytest.fixture(autouse=True)
def closing():
    yield
    pyplot.close("all")


def opaque(rank, size, seed):
    """No central solver takes it. Its answer is (1, seed + 1), where the first is at a bound."""
    center = np.array([2.0 + rank, seed + rank])
    own = Function(lambda x: ((x - center) ** 2).sum() / 2, lambda x: x - center, lipschitz=1)
    return own + SquaredL2(0, [0, 0]), Box(upper=[1 + rank, 99])


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "run"
    options = {"method": "relaxed-admm", "noise": [1e-6, 1e-3], "steps": 500, "seed": range(3)}
    result = simulate(
        opaque, 3, graph=SEQUENCE, optimum=lambda s: [1, s + 1], out=folder, **options
    )
    return result, folder


def test_the_default_figure_is_the_fields(noisy, tmp_path):
    result, _ = noisy
    axes, setup = result.plot(), result.traffic.setup_rounds
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")
    assert axes.get_xlabel() == f"rounds, with {setup} of set-up"
    assert axes.lines[0].get_xdata()[[0, -1]].tolist() == [setup, 500 + setup]
    assert result.plot(setup=False).lines[0].get_xdata()[[0, -1]].tolist() == [0, 500]
    for drawn in (axes, result.plot_traffic(), result.plot_cost("noise", error=0.1)):
        drawn.figure.savefig(tmp_path / "a.pdf")
        content = (tmp_path / "a.pdf").read_bytes()
        assert b"/FontFile2" in content and b"/Type3" not in content
        assert re.search(rb"MediaBox \[ 0 0 ([\d.]+)", content)[1] == b"244.8"
    assert matplotlib.rcParams["pdf.fonttype"] == 3


def test_each_measure(noisy):
    result, folder = noisy
    states = np.load(folder / "noise=0.001/runs/00-relaxed-admm-switching-float64/states.npz")["x"]
    centers = np.array([[2, 0], [3, 1], [4, 2]])
    expected = {
        "distance": np.abs(states - 1).max(axis=(1, 2)),
        "gap": np.abs(((states - centers) ** 2).sum(axis=(1, 2)) / 2 - 8),
        "disagreement": np.abs(np.diff(states, axis=1)).max(axis=(1, 2)),
        "violation": np.maximum(states[:, :, 0].mean(axis=1) - 1, 0),
    }
    for source in (result, load(folder)):
        for measure, values in expected.items():
            (line,) = source.plot(measure=measure, seed=0, noise=1e-3).lines
            assert line.get_ydata() == pytest.approx(values, abs=1e-12) and values.max() > 0.1
    with pytest.raises(InputError, match="did you mean 'gap'"):
        result.plot(measure="gaps")


def test_an_optimum_can_be_given_later(tmp_path):
    simulate(opaque, 3, method="subgradient", steps=50, out=tmp_path / "run")
    with pytest.raises(InputError, match="give optimum="):
        load(tmp_path / "run").plot()
    (tmp_path / "x.csv").write_text("name,value\na,1\nb,1\n")
    for given in ([1, 1], tmp_path / "x.csv"):
        errors = load(tmp_path / "run", optimum=given).history()["error"]
        assert errors.iloc[0] == 1 and errors.iloc[-1] < 0.5


def test_a_noisy_run_claims_no_accuracy_below_its_floor(noisy):
    result, _ = noisy
    errors = result.history(noise=1e-3, seed=1)["error"].to_numpy()
    floor = errors[-30:].max()
    assert errors[-1] < floor / 1.2
    cells = result.latex([1.01 * errors[-1], 2 * floor], ["steps"], noise=1e-3, seed=1)
    assert re.search(r"relaxed-admm & -- & \d+ & ", cells)


def test_the_table_has_the_median_and_the_quartiles(noisy):
    result, _ = noisy
    history = result.history(noise=1e-6)
    outside = history[history["error"] > 1e-4].groupby("run").tail(1).index
    low, middle, high = np.quantile(history.loc[outside + 1, "rounds"], [0.25, 0.5, 0.75])
    table = result.latex([1e-4, 1e-9], ["rounds"], setup=False)
    assert "to $10^{-4}$" in table and "kB" not in table and "without set-up" in table
    assert f"noise 1e-06 & {middle:.3g} & 3/3 & -- & 0/3 & " in table
    assert rf"{{\scriptsize {low:.3g} to {high:.3g}}}" in table


def test_the_picture_of_the_graph_has_each_edges_bytes(noisy):
    texts = {text.get_text() for text in noisy[0].plot_traffic().texts}
    assert texts == {"0", "1", "2", "10.7\u00a0kB", "5.34\u00a0kB"}  # 333 and 167 rounds of 32


def test_auto_keeps_its_curve_and_a_long_legend_takes_no_room():
    methods = "proxskip:p=auto,0.5,sliding:relaxation=auto,1.7"
    result = simulate("example3", 3, method=methods, condition=[5, 10, 20], seed=[0, 1])
    curves = {line.get_label(): line for line in result.plot_cost("condition").lines}
    assert [len(line.get_xdata()) for line in curves.values()] == [3] * 4
    assert {"proxskip, p auto", "sliding, relaxation auto"} < curves.keys()
    assert len(result.frame(method="proxskip", p="auto")) == 6

    for make in (lambda: None, lambda: Figure((4, 3), layout="constrained").subplots()):
        boxes = []
        for axes in (result.plot(ax=make()), result.plot(ax=make(), p=0.5, condition=5)):
            axes.set(xlim=(0, 110), ylim=(1e-9, 1))  # the labels of ticks take room too
            axes.figure.draw_without_rendering()
            boxes.append(axes.get_window_extent().size)
        assert boxes[0] == pytest.approx(boxes[1], rel=0.05)
    axes = result.plot()
    axes.figure.draw_without_rendering()
    legend = axes.get_legend().get_window_extent()
    assert legend.y0 >= 0 and legend.y1 <= axes.xaxis.label.get_window_extent().y0
    assert len({(line.get_marker(), str(line._unscaled_dash_pattern)) for line in axes.lines}) == 12


def test_files_from_the_command_line_and_from_a_folder(tmp_path):
    extra = '[run]\ngraph = "a.txt+b.txt"\nweights = ["lazy", "W.csv"]\noptimum = "x.csv"\n'
    problem = write_folder(tmp_path / "problem", example("example3", 3)[0], 10, extra=extra)
    files = {
        "a.txt": "0 1\n",
        "b.txt": "1 2\n",
        "W.csv": "0,75;0,25;0\n0,25;0,5;0,25\n0;0,25;0,75\n",
    }
    for name, text in (files | {"x.csv": "1\n" * 10}).items():
        (problem / name).write_text(text)
    options = "--method", "gradient-tracking", "--switch-every", 2, "--json"
    short = run(3, problem, *options, "--max-steps", 10, "--out", tmp_path / "run")
    resumed = run(3, "--resume", tmp_path / "run", "--max-steps", 30, "--json")
    whole = run(3, problem, *options, "--max-steps", 30)
    assert [job.code for job in (short, resumed, whole)] == [3] * 3, resumed.stderr
    runs, again = (json.loads(job.stdout)["runs"] for job in (whole, resumed))
    assert [each["x"] for each in runs] == [each["x"] for each in again] == [runs[0]["x"]] * 2
    assert runs[0]["traffic"]["messages"] == 60 and runs[0]["graph"] == "a.txt+b.txt"

    shown = "--measure", "disagreement", "--no-setup", "--accuracies", "10,1", "--costs", "bytes"
    assert main(["report", str(tmp_path / "run"), *shown]) == 0
    report = tmp_path / "run/report"
    assert "x* was given" in (report / "report.html").read_text("utf-8")
    assert " & kB & kB & disagreement" in (report / "summary.tex").read_text("utf-8")
    assert all(b"/Type3" not in path.read_bytes() for path in report.glob("*.pdf"))


def test_a_list_is_stored_but_a_function_must_be_given_again(tmp_path):
    function = Switching(lambda step: [(step % 2, step % 2 + 1)], within="path")
    for name, graph in (("list", SEQUENCE), ("function", function)):
        simulate(opaque, 3, graph=graph, max_steps=5, out=tmp_path / name)
    assert simulate(opaque, resume=tmp_path / "list", max_steps=999).x == pytest.approx([1, 1])
    with pytest.raises(InputError, match="pass it as graph="):
        simulate(opaque, resume=tmp_path / "function")
    with pytest.raises(InputError, match="the graph has changed"):
        simulate(opaque, resume=tmp_path / "function", graph=SEQUENCE)


def test_the_worked_example_is_short():
    (script,) = blocks(text_of("docs/examples/own-network.md"), "python")
    assert len(script.splitlines()) <= 40 and "matplotlib" not in script


def test_a_late_fault_of_the_function_ends_the_job_with_its_step():
    graph = Switching(lambda step: "path" if step < 300 else "ring", within="path")
    with pytest.raises(InputError, match="at step 300: the edge from 0 to 2"):
        simulate(opaque, 3, graph=graph, steps=400)

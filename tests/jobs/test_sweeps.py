"""Lists of agent counts, conditions and parameters; and seeds that reach a user's problem."""

import csv
import json
import re
import shutil
import signal
import sys

import pytest

from mpi_agents import InputError, SquaredL2, load, simulate
from mpi_agents.cli.main import main
from tests.support import oracle
from tests.support.folders import write_folder
from tests.support.killing import numbers
from tests.support.launching import ROOT, Job, run, run_alone
from tests.support.problems import example

PROBLEM = """
from mpi_agents import Box, SquaredL2
def local_problem(rank, size, {}):
    return SquaredL2(center=[rank + seed, 1]), Box(lower=0)
"""
OPTIONS = "--packet-loss", "0,0.3", "--method", "sliding:relaxation=1,1.5", "--seed", "0-1"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("sweep")
    (home / "mine.py").write_text(PROBLEM.format("seed"))
    return home


@pytest.fixture(scope="module")
def runs(home):
    job = run_alone("mine.py", "--agents", "2,4", *OPTIONS, "--out", "sweep", "--json", cwd=home)
    assert json.loads(job.stdout)["agents"] == [2, 4]
    return job.runs()


@pytest.mark.slow
def test_every_combination_is_the_run_that_it_would_be_alone(home, runs):
    assert [(r["swept"], r["seed"], r["parameters"]["relaxation"]) for r in runs] == [
        ({"agents": agents, "packet_loss": loss}, seed, relaxation)
        for agents in (2, 4)
        for loss in (0, 0.3)
        for seed in (0, 1)
        for relaxation in (1, 1.5)
    ]
    for each in runs:
        assert each["x"] == pytest.approx([(each["agents"] - 1) / 2 + each["seed"], 1], abs=1e-6)
        assert bool(each["traffic"]["lost"]) == bool(each["swept"]["packet_loss"])
    last = "--packet-loss", 0.3, "--method", "sliding:relaxation=1.5", "--seed", 1, "--json"
    assert numbers(run(4, "mine.py", *last, cwd=home).runs()[0]) == numbers(runs[-1])
    under_mpirun = run(4, "mine.py", *OPTIONS, "--json", cwd=home).runs()
    assert [*map(numbers, under_mpirun)] == [*map(numbers, runs[8:])]


@pytest.mark.slow
def test_the_report_draws_all_that_was_swept(home, runs, tmp_path):
    problem = "--problem", str(home / "mine.py")
    assert main(["report", str(home / "sweep"), *problem, "--out", str(tmp_path)]) == 0
    for name in ("agents", "cost-packet-loss", "cost-relaxation", "cost-spectral-gap"):
        assert (tmp_path / f"{name}.pdf").exists()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "x* comes from CVXPY" in page and re.search("<li>30% lost: [^<]* fewest bytes", page)
    with (tmp_path / "summary.csv").open() as file:
        assert [(row["seeds"], row["reached_1e-6"]) for row in csv.DictReader(file)] == [
            ("2", "2")
        ] * 8


def test_check_follows_the_seed(home, capsys):
    assert main(["check", str(home / "mine.py"), "--agents", "3", "--seed", "5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == pytest.approx([6, 1])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_sweep_resumes(home, runs, tmp_path, number):
    options = "--agents", "2,4", *OPTIONS, "--pace", 0.01, "--out", tmp_path, "--json"
    with Job([sys.executable, "-m", "mpi_agents", "mine.py", *options], cwd=home) as job:
        job.wait_until(lambda: any(tmp_path.glob("*/runs/01-*")))
        job.processes()
        job.launcher.send_signal(number)
        if job.finish().code != -signal.SIGKILL:
            assert job.runs(code=3)[-1]["status"] == "interrupted"
    assert not any(tmp_path.glob("agents=4*"))
    resumed = run_alone("--resume", tmp_path, "--pace", 0, "--json").runs()
    assert [*map(numbers, resumed)] == [*map(numbers, runs)]


@pytest.mark.slow
def test_the_time_limit_holds_for_all_launches_and_python_resumes(tmp_path):
    def problem(rank, size):
        return SquaredL2(center=[rank]), None

    options = {"agents": [2, 3], "delay": range(2), "steps": 300}
    cut = simulate(problem, **options, pace=0.01, time_limit=1, out=tmp_path)
    assert cut.runs[-1].status == "interrupted" and cut.runs[-1].agents == 2
    with pytest.raises(InputError, match="started from Python"):
        simulate(resume=tmp_path)
    resumed, whole = simulate(problem, resume=tmp_path, pace=0), simulate(problem, **options)
    assert resumed.history().drop(columns="seconds").equals(whole.history().drop(columns="seconds"))


def test_a_stored_sweep_still_opens(tmp_path):
    """It lacks its last part. It was written once, and must never be regenerated."""
    folder = shutil.copytree(ROOT / "tests/data/sweep-1/run", tmp_path / "run")
    assert load(folder).frame()[["packet_loss", "steps"]].values.tolist() == [[0, 10], [0.2, 10]]
    job = run(2, "--resume", folder, "--max-steps", 5000, "--json")
    assert job.stderr.count("resuming from the checkpoint at step 10") == 2
    assert [each["swept"]["packet_loss"] for each in job.runs()] == [0, 0.2, 0.4]
    x = oracle.answer(example("example2", 2)[0], 10)[0]
    assert all(each["x"] == pytest.approx(x, abs=1e-6) for each in job.runs())


@pytest.mark.slow
def test_a_changed_or_damaged_sweep_is_refused(home, runs, tmp_path):
    folder = shutil.copytree(home / "sweep", tmp_path / "sweep")
    assert "--packet-loss was" in run_alone("--resume", folder, "--packet-loss", "0,0.1").error()
    assert "have changed" in run_alone("--resume", folder, "--agents", "2,5").error()
    assert "are for 2 or 4" in run(3, "--resume", folder).error()
    assert "holds an earlier run" in run(2, "--out", folder).error()
    assert "replay a part" in run(2, "--replay", folder).error()
    part = folder / "agents=2,packet_loss=0"
    assert "not a sweep over --pace" in run(2, "--resume", part, "--pace", "0,1").error()
    stored = json.loads((folder / "sweep.json").read_text())
    for change, message in (({"format": 2}, "upgrade"), ({"parts": ["../x"]}, "damaged")):
        (folder / "sweep.json").write_text(json.dumps(stored | change))
        assert message in run_alone("report", folder).error()


def test_what_cannot_run_is_refused_before_the_first_step(tmp_path):
    job = run(2, "--method", "nids", "--packet-loss", "0,0.1", "--out", tmp_path / "run")
    assert "cannot take --packet-loss" in job.error() and not (tmp_path / "run").exists()


def test_lists_in_a_folder_with_bursts_that_need_loss(tmp_path):
    lists = "[run]\npacket_loss = [0, 0.2]\nloss_burst = [2, 4]\n"
    folder = write_folder(tmp_path / "problem", example("example2", 2)[0], 10, extra=lists)
    run(2, folder, "--max-steps", 5, "--out", tmp_path / "run", "--json").runs(code=3)
    found = run(2, "--resume", tmp_path / "run", "--max-steps", 5000, "--json").runs()
    assert [[*each["swept"].values()] for each in found] == [[0], [0.2, 2], [0.2, 4]]


def test_switches_and_the_problems_own_options():
    options = "--free=off,on", "example3", "--dim", "2,3", "--steps", 5, "--json"
    found = [(len(each["x"]), each["free"]) for each in run(2, *options).runs()]
    assert found == [(2, False), (2, True), (3, False), (3, True)]


@pytest.mark.parametrize(
    ("third", "options", "used"),
    [("*, seed=0", ("--seed", 3), 3), ("seed=42", (), 42), ("seed=42", ("--seed", 0), 0)],
)
def test_a_default_seed_of_the_users_own_stays(tmp_path, third, options, used):
    (tmp_path / "mine.py").write_text(PROBLEM.format(third))
    assert run(1, tmp_path / "mine.py", *options, "--json").runs()[0]["x"][0] == pytest.approx(used)


def test_a_third_parameter_that_is_no_seed_keeps_its_default():
    result = simulate(lambda rank, size, shift=5: (SquaredL2(center=[shift]), None), 1, seed=2)
    assert result.x == pytest.approx([5])

"""Shared names in whole jobs: simulate, the command line, run folders, check and the report."""

import json
import sys

import numpy as np
import pytest

from mpi_agents import load, simulate
from tests.benchmarks.speed import worker
from tests.jobs.test_coupled import table
from tests.support import models
from tests.support.grids import case_text, dispatch_by_angles, random_tables, tiled
from tests.support.killing import killed_and_undisturbed
from tests.support.launching import run, run_alone


def script(home, name):
    path = home / "model.py"
    path.write_text(f"from tests.support.models import {name} as local_problem\n")
    return path


def test_simulate_gives_every_name_and_variable_and_errors_from_the_central_answer():
    result = simulate(models.platoon, agents=3, progress=False)
    objective, shared, variables = models.central(models.platoon, 3)
    assert result.ok and result.objective == pytest.approx(objective, rel=1e-7)
    assert result.shared.keys() == shared.keys() and result.names[15] == "path 1[0]"
    for rank, own in enumerate(variables):
        assert result.variables[rank]["thrust"] == pytest.approx(own["thrust"], abs=1e-6)
    history = result.history()
    assert history["error"].iloc[-1] < 1e-7 < 1e-3 < history["error"].iloc[0]
    assert history["disagreement"].iloc[-1] == result.disagreement


@pytest.mark.slow
def test_a_sweep_on_the_command_line_is_stored_checked_and_reported(tmp_path):
    path = script(tmp_path, "farmer")
    options = "--agents", "2,3", "--method", "sliding,admm", "--out", "run"
    job = run_alone(path, *options, cwd=tmp_path)
    assert job.code == 0 and "shared name  value\n  acres" in job.stdout
    result = next(each for each in load(tmp_path / "run").runs if each.agents == 3)
    assert result.objective == pytest.approx(models.FARMERS_PROFIT, rel=1e-7)
    assert result.shared["acres"] == pytest.approx(models.FARMERS_PLAN, rel=1e-6)
    rows = table(tmp_path / "run/agents=3/runs/00-sliding-names-float64/variables.csv")
    assert [float(row["value"]) for row in rows[-3:]] == result.variables[2]["acres"].tolist()
    assert run_alone("--resume", "run", cwd=tmp_path).code == 0

    facts = json.loads(run_alone("check", path, "--agents", 3, "--json").stdout)
    assert facts["objective"] == pytest.approx(models.FARMERS_PROFIT, rel=1e-9)
    assert facts["shared"]["acres"] == pytest.approx(models.FARMERS_PLAN, rel=1e-9)
    assert run_alone("report", "run", "--problem", path, cwd=tmp_path).code == 0
    page = (tmp_path / "run/report/report.html").read_text("utf-8")
    assert page.count("x* comes from CVXPY.") == 2 and "Disagreement" in page


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    path = script(tmp_path, "fair_shares")
    killed, whole = killed_and_undisturbed(tmp_path / "run", 3, 3, usual=[path, "--json"])
    assert killed == whole


@pytest.mark.slow
def test_an_asynchronous_run_resumes_to_the_same_answer(tmp_path):
    options = "--free", "--max-steps", 25, "--out", tmp_path / "run"
    assert run(3, script(tmp_path, "farmer"), *options).code == 3
    (result,) = run(3, "--resume", tmp_path / "run", "--max-steps", 10_000, "--json").runs()
    assert result["shared"]["acres"] == pytest.approx(models.FARMERS_PLAN, rel=1e-6)


def test_built_in_terms_with_shared_names_import_neither_cvxpy_nor_scipy():
    code = """
import sys
from mpi4py import MPI
from mpi_agents import L1, Box, SquaredL2, solve
rank = MPI.COMM_WORLD.rank
result = solve(SquaredL2(center=[rank, 4.0]) + L1(0.25), Box(upper=3), shared={"a": 0})
assert result.ok and abs(result.estimate - [0.25, 3]).max() < 1e-7
assert not {"cvxpy", "scipy", "scs"} & set(sys.modules)
"""
    job = run(2, "--", sys.executable, "-c", code)
    assert job.code == 0, job.stderr


def dispatched(home, tables, agents, *options):
    (home / "case.m").write_text(case_text(tables))
    assert run_alone("split", "case.m", "grid", "-n", agents, "--tie-lines", cwd=home).code == 0
    job = run(agents, "grid", "--out", "run", *options, cwd=home)
    assert job.code == 0, job.stdout + job.stderr
    result, (least, prices) = load(home / "run"), dispatch_by_angles(tables)
    assert result.objective == pytest.approx(least, rel=1e-7)
    assert result.bus_prices == pytest.approx(prices, rel=1e-6)
    return job, result


def test_tie_lines_give_generation_congestion_and_bus_prices(tmp_path):
    tables = random_tables(7)
    job, result = dispatched(tmp_path, tables, 4)
    (folder,) = (tmp_path / "run/runs").iterdir()
    made = sum(float(row["value"]) for row in table(folder / "decisions.csv"))
    assert made == pytest.approx(tables["bus"][:, [2, 4]].sum(), rel=1e-7)
    assert "generator 17 at bus" in job.stdout and len(table(folder / "buses.csv")) == 12
    congested = [row for row in table(folder / "rows.csv") if float(row["price"])]
    assert congested and all(row["name"] in job.stdout for row in congested)
    for row in congested:
        assert float(row["use"]) == pytest.approx(float(row["limit"]), rel=1e-6)
    assert result.traffic.bytes == result.steps * 2 * 16 * len(result.shared)


@pytest.mark.slow
def test_areas_of_hundreds_of_buses_are_solved_and_reported(tmp_path):
    _, result = dispatched(tmp_path, tiled(random_tables(3, buses=40), 8), 2)
    assert np.min([len(own["x"]) for own in result.variables]) > 250 and result.steps < 1000
    assert run_alone("report", "run", cwd=tmp_path).code == 0
    assert "Price at each bus" in (tmp_path / "run/report/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_longer_platoon_takes_few_more_rounds():
    short, long = (worker(cars, "shared_ranks", "platoon") for cars in (4, 16))
    assert long["status"] == "converged" and long["steps"] < 2.5 * short["steps"]

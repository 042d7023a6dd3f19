"""No failure leaves a rank behind."""

import signal
import time

import pytest

from tests.support.launching import run, run_alone, start

SCRIPT = """
import os, pathlib, sys
from mpi4py import MPI
from mpi_agents import Projection, SquaredL2, solve

rank, calls = MPI.COMM_WORLD.rank, []

def project(v):
    calls.append(0)
    if len(calls) == 50 and rank == 2:
        pathlib.Path("running").touch()
        {fault}
    return v

def local_problem(rank, size):
    return SquaredL2(center=[rank]), Projection(project)

if __name__ == "__main__":
    solve(*local_problem(rank, 0), method="euler", steps=10**9)
"""
ENDLESS = ["mine.py", "--method", "euler", "--steps", "1e9"]


def assert_nothing_is_left(job):
    deadline = time.monotonic() + 5
    while job.processes() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert job.processes() == []


@pytest.mark.parametrize(
    ("fault", "command", "message"),
    [
        ("1 / 0", ENDLESS, "rank 2 failed: ZeroDivisionError"),
        ("1 / 0", ["--", "python", "mine.py"], "rank 2 failed: ZeroDivisionError"),
        ("sys.exit(0)", ENDLESS, "rank 2 failed: SystemExit"),
        ("os._exit(0)", ENDLESS, "rank 2 failed: SystemExit"),
        ("os.kill(os.getpid(), 9)", ENDLESS, None),
    ],
)
@pytest.mark.thinned(3)
def test_one_failing_rank_ends_the_job(tmp_path, fault, command, message):
    (tmp_path / "mine.py").write_text(SCRIPT.format(fault=fault))
    with start(4, *command, cwd=tmp_path) as job:
        job.wait_until(lambda: len(job.ranks()) == 4)
        job.wait_until((tmp_path / "running").exists)
        assert job.finish(10).code != 0
        assert message is None or (job.code == 1 and message in job.stderr)
        assert_nothing_is_left(job)


@pytest.mark.slow
def test_a_stopped_rank_is_named(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT.format(fault="pass"))
    with start(5, *ENDLESS, "--timeout", 3, cwd=tmp_path) as job:
        job.wait_until((tmp_path / "running").exists)
        job.ranks()[3].send_signal(signal.SIGSTOP)
        assert job.finish(30).code != 0
        assert "error: rank 3 stopped answering" in job.stderr
        assert_nothing_is_left(job)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("solve(L1(-rank), dim=2)", "agent 1: weight must not be negative"),
        ("solve(L1(), dim=2 + rank)", "dimensions differ"),
    ],
)
def test_bad_input_in_a_script_ends_it_with_one_message(call, message):
    imports = "from mpi4py import MPI; from mpi_agents import *; rank = MPI.COMM_WORLD.rank; "
    assert message in run(2, "--", "python", "-c", imports + call).error()


def test_a_missing_mpi_library_gets_its_cure():
    assert "pip install mpich" in run_alone(env={"MPI4PY_LIBMPI": "/no/libmpi.so"}).error()


def test_a_launcher_from_another_mpi_gets_its_cure():
    assert "rank 0 of 1" in run_alone(env={"SLURM_STEP_NUM_TASKS": "4"}).error()


@pytest.mark.parametrize("variables", [{"SLURM_PTY_PORT": "1"}, {"MPI_AGENTS_ALONE": "1"}])
def test_one_agent_alone_inside_a_slurm_job(variables):
    assert run_alone("--steps", 1, env={"SLURM_STEP_NUM_TASKS": "4"} | variables).code == 0


@pytest.mark.parametrize("leave", ["sys.exit('no data')", "raise SystemExit"])
@pytest.mark.thinned(2)
def test_an_exit_before_solve_ends_the_job(leave):
    script = "import sys; from mpi4py import MPI; from mpi_agents import *\n"
    script += f"if MPI.COMM_WORLD.rank == 1: {leave}\nsolve(L1(), dim=1)"
    job = start(3, "--", "python", "-c", script).finish(30)
    assert job.code == 1 and "rank 1 left the script" in job.stderr


@pytest.mark.parametrize("third", ["pass", "time.sleep(100)"])
@pytest.mark.slow
def test_an_error_after_another_rank_has_finished_ends_the_job(third):
    script = "import time; from mpi4py import MPI; from mpi_agents import *\n"
    script += "solve(L1(), dim=1); rank = MPI.COMM_WORLD.rank\n"
    script += f"if rank == 0: time.sleep(1); 1 / 0\nif rank == 2: {third}"
    job = start(3, "--", "python", "-c", script).finish(30)
    assert job.code == 1 and "rank 0 failed: ZeroDivisionError" in job.stderr


@pytest.mark.parametrize("prompt", ["", "sys.ps1 = '>>> '"])
def test_a_signal_ends_a_script_at_its_next_solve(tmp_path, prompt):
    (tmp_path / "loop.py").write_text(
        f"import os, sys; from mpi4py import MPI; from mpi_agents import *; {prompt}\n"
        "def signal(now):\n"
        "    if now.step == 5 and MPI.COMM_WORLD.rank == 1: os.kill(os.getpid(), 15)\n"
        "status = solve(L1(), dim=1, steps=10**9, callback=signal).status\n"
        "open(status, 'w').close()\n"
        "open(solve(L1(), dim=1, steps=1).status, 'w').close()\n"
    )
    job = run(2, "--", "python", "loop.py", cwd=tmp_path)
    assert (tmp_path / "interrupted").exists()
    assert (tmp_path / "completed").exists() == (job.code == 0) == bool(prompt)

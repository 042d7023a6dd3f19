"""`simulate` and `spawn` start real ranks, and leave none behind."""

import functools
import importlib.util
import json
import os
import re
import signal
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import mpi_agents
from mpi_agents import (
    CODECS,
    Algorithm,
    Box,
    Codec,
    Failure,
    InputError,
    RowTerm,
    Solver,
    SquaredL2,
    parameter,
    simulate,
    solve,
    spawn,
)
from tests.support.folders import write_folder
from tests.support.killing import numbers
from tests.support.launching import Job, is_alive, run
from tests.support.problems import example

ENDLESS = """
import signal, sys, time
from mpi_agents import *
signal.signal(signal.SIGINT, signal.default_int_handler)
def problem(rank, size):
    time.sleep(float(sys.argv[1]))
    return SquaredL2(center=[rank]), None
try:
    simulate(problem, 3, steps=10**9)
except KeyboardInterrupt:
    import psutil
    print(psutil.Process().children(), simulate(lambda r, n: (SquaredL2(center=[r]), None), 3).ok)
"""


def mean_of_ranks(rank, size):
    return SquaredL2(center=[rank]), None


@pytest.fixture(autouse=True)
def nothing_is_left(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path_factory.mktemp("scratch")))
    before = set(psutil.Process().children(recursive=True))
    yield
    assert set(psutil.Process().children(recursive=True)) <= before and not any(scratch.iterdir())


@pytest.mark.slow
def test_it_gives_the_numbers_of_mpirun_whatever_is_on_the_path(tmp_path, monkeypatch):
    for name in ("mpiexec", "mpirun"):
        (tmp_path / name).write_text("#!/bin/sh\nexit 7\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.defpath}")
    # As in a job of one task, whose other hosts must not be used.
    for name, value in {"JOBID": "1", "NODELIST": "localhost", "STEP_NUM_TASKS": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    result = simulate("example2", agents=5, method="sliding,nids", seed=3)
    under_mpirun = run(5, "--method", "sliding,nids", "--seed", 3, "--json").runs()
    assert [numbers(each.to_json()) for each in result.runs] == [*map(numbers, under_mpirun)]
    assert isinstance(result, mpi_agents.Result) and result.estimate is None


def test_each_rank_builds_its_own_problem_from_private_files(tmp_path, capsys):
    def problem(rank, size, seed):
        (tmp_path / f"{rank} {size} {seed} {os.getpid()}").touch()
        assert os.stat(sys.orig_argv[-1]).st_mode & 0o077 == 0 and sys.argv == arguments
        print(f"agent {rank} says π")
        return SquaredL2(center=[rank + seed]), Box(upper=100)

    arguments = list(sys.argv)
    result = simulate(problem, agents=3, seed=[4, 7])
    assert [each.x[0] for each in result.runs] == pytest.approx([5, 8])
    calls = [path.name.split() for path in tmp_path.iterdir()]
    assert sorted(call[:3] for call in calls) == [[r, "3", s] for r in "012" for s in "47"]
    assert len({call[3] for call in calls} - {str(os.getpid())}) == 3
    assert "agent 2 says π\n" in capsys.readouterr().out


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_the_ranks_lines_stay_whole_in_an_unbuffered_python(stream, monkeypatch, capsys):
    def problem(rank, size):
        from mpi4py import MPI

        for word in ("agent ", rank, "\n"):
            print(word, end="", file=getattr(sys, stream))
            MPI.COMM_WORLD.Barrier()
            time.sleep(0.05)  # so that the launcher passes on all that has been written
        return SquaredL2(center=[rank]), None

    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    simulate(problem, agents=2)
    printed = getattr(capsys.readouterr(), stream.removeprefix("std"))
    assert {"agent 0", "agent 1"} <= set(printed.splitlines())


def test_a_method_a_term_and_a_codec_that_no_file_defines(monkeypatch, capsys):
    class Descent(Algorithm):
        default_steps = 40
        rate: float = parameter(0.5, above=0)

        def update(self, inbox):
            self.x = self.project(self.x - self.rate * self.subgradient(self.x))

    class Shortfall(RowTerm):
        def slopes(self):
            return Box(-self.weight, 0)

        def steepest(self, residual):
            return -self.weight * (residual < 0)

    class Half(Codec):
        def __init__(self, length, count, parameter):
            super().__init__(length, count, parameter)
            assert parameter == 2
            self.values = self.allocate([("values", "<f2", (length,))])["values"]

        def encode(self, row, packet):
            self.values[packet] = row

        def decode(self):
            self.rows[...] = self.values

    monkeypatch.setitem(CODECS, "half", Half)
    result = simulate(
        lambda rank, size: (Shortfall(np.eye(1), [50]), None),
        agents=2,
        method=Descent(rate=[0.25, 1]),
        codec="half:2",
        callback=lambda now: print(f"at {now.step}"),
        callback_every=40,
    )
    assert [(each.x[0], each.traffic.bytes) for each in result.runs] == [(10, 160), (40, 160)]
    assert capsys.readouterr().out.count("at 40") == 4
    with pytest.raises(InputError, match="half"):
        simulate(mean_of_ranks, agents=1, codec="no-such")


def test_it_takes_what_scripts_hold_and_starts_here_whatever_the_environment(tmp_path, monkeypatch):
    (folder := tmp_path / "12:30").mkdir()
    (folder / "sites.py").write_text("def offset(rank): return 10 * rank\n")
    (tmp_path / "plant.py").write_text("def level(rank): return rank\n")
    monkeypatch.syspath_prepend(folder)
    sites = importlib.import_module("sites")
    spec = importlib.util.spec_from_file_location("plant", tmp_path / "plant.py")
    monkeypatch.setitem(sys.modules, "plant", plant := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(plant)
    (hosts := tmp_path / "hosts").write_text("elsewhere.invalid\n")
    for name in ("HYDRA_HOST_FILE", "PRTE_MCA_prte_default_hostfile"):
        monkeypatch.setenv(name, str(hosts))
    monkeypatch.setenv("HYDRA_BOOTSTRAP", "slurm")
    monkeypatch.setenv("HYDRA_LAUNCHER_EXTRA_ARGS", "--external-launcher")

    @functools.lru_cache
    def center(rank):
        return (plant.level(rank) + sites.offset(rank),)

    result = simulate(lambda rank, size: (SquaredL2(center=center(rank)), None), agents=3)
    assert result.x == pytest.approx([11])


@pytest.mark.slow
def test_an_example_and_a_folder_know_their_agents(tmp_path):
    assert simulate("example1", steps=1).agents == 4
    folder = write_folder(tmp_path / "problem", example("example2", 2)[0], 10)
    assert simulate(folder).ok
    with pytest.raises(InputError, match="agents = 2"):
        simulate(folder, agents=[2, 3])


@pytest.mark.slow
def test_an_exception_comes_with_its_ranks_traceback_and_the_runs_that_finished(tmp_path):
    def problem(rank, size):
        with suppress(FileNotFoundError), (tmp_path / "maps").open("a") as maps:
            maps.write(Path("/proc/self/maps").read_text())
        return SquaredL2(center=[2 // (rank - 2)]), None

    with pytest.raises(ZeroDivisionError) as caught:
        simulate(problem, agents=[2, 4])
    shown = "".join(traceback.format_exception(caught.value))
    assert "rank 2 failed" in shown and "2 // (rank - 2)" in shown
    (finished,) = caught.value.result.runs
    assert finished.agents == 2 and finished.x == pytest.approx([-1.5])
    segments = re.findall(r"/dev/shm/\S+", (tmp_path / "maps").read_text())
    assert (segments or sys.platform != "linux") and not any(map(os.path.exists, segments))
    assert simulate(mean_of_ranks, agents=3).x == pytest.approx([1])


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("lock", "rank 1 failed.*ValueError"),
        ("exit", "rank 1 failed.*SystemExit"),
        ("kill", "crash"),
    ],
)
@pytest.mark.slow
def test_a_rank_that_ends_in_the_middle_of_a_run(how, message):
    def end(now):
        if now.step == 5 and os.environ.get("PMI_RANK", os.environ.get("PMIX_RANK")) == "1":
            if how == "lock":
                raise ValueError(threading.Lock())  # which does not pickle
            os._exit(0) if how == "exit" else os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(Failure, match=f"(?s){message}"):
        simulate(mean_of_ranks, agents=3, callback=end)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((mean_of_ranks,), {}, "how many agents"),
        ((mean_of_ranks, 0), {}, "--agents must be a whole number"),
        ((SquaredL2(), 2), {}, "must be a function"),
        ((lambda rank: None, 2), {}, r"must take \(rank, size\)"),
        ((lambda rank, size: SquaredL2(), 2), {}, "agent 0: lambda: local_problem must return"),
        ((mean_of_ranks, 2), {"metod": "nids"}, "did you mean 'method'"),
        ((mean_of_ranks, 2), {"graph": threading.Lock()}, "cannot be sent to the ranks"),
        ((mean_of_ranks, [4, 3]), {"graph": "regular:3"}, "whole number below 3"),
    ],
)
@pytest.mark.thinned(8)
def test_bad_input(arguments, options, message):
    with pytest.raises(InputError, match=message):
        simulate(*arguments, **options)


def test_a_launcher_that_is_not_there(monkeypatch):
    monkeypatch.setenv("MPIRUN", "no-such-launcher")
    with pytest.raises(InputError, match="MPIRUN=no-such-launcher is not its launcher"):
        simulate(mean_of_ranks, agents=2)


@pytest.mark.parametrize("moment", ["starting", "building", "running"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.thinned(6)
def test_an_interrupted_or_killed_caller(tmp_path, moment, number):
    command = [sys.executable, "-c", ENDLESS, 1000 * (moment == "building")]
    with Job(command, env={"TMPDIR": str(tmp_path)}) as job:
        if moment == "starting":
            job.wait_until(job.ranks)
        else:
            job.wait_until(lambda: len([*tmp_path.glob("mpi_agents-*/rank-*")]) == 3)
            time.sleep(1)
        if moment == "running":
            job.wait_until(lambda: ", step " in job._read()[1])
        started = job.processes()
        job.launcher.send_signal(number)
        job.finish(60)
        deadline = time.monotonic() + 20 * (number == signal.SIGKILL)
        while any(map(is_alive, started)) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not any(map(is_alive, started)) and not any(tmp_path.glob("mpi_agents-*"))
        assert job.stdout == ("[] True\n" if number == signal.SIGINT else ""), job.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_inside_a_job_it_points_to_solve(ranks):
    job = run(ranks, "--", "python", "-c", "from mpi_agents import *; simulate('example1')")
    assert job.code != 0 and "call solve here" in job.stderr
    assert "leave out mpirun" in run(ranks, "--agents", 2).error()


@pytest.mark.parametrize("problem", ["local_problem", "__file__"])
@pytest.mark.thinned(2)
def test_a_script_without_a_guard_runs_once(tmp_path, problem):
    (tmp_path / "script.py").write_text(
        "from mpi_agents import *\n"
        "def local_problem(rank, size): return SquaredL2(center=[rank]), None\n"
        "solve(*local_problem(0, 1))\n"
        f"print(simulate({problem}, agents=3).x.round(5).tolist())\n"
    )
    job = Job([sys.executable, tmp_path / "script.py"]).finish(60)
    if problem == "__file__":
        assert job.code == 1 and "put that call under `if __name__" in job.stderr
    else:
        assert json.loads(job.stdout) == [1.0]


def test_spawn_gives_what_each_rank_returns_and_prints(capsys):
    def agent(rank, size):
        with Solver(SquaredL2(center=[rank])) as solver:
            solver.update(objective=SquaredL2(center=[2 * rank]))
            result = solver.solve()
        print(f"rank {rank} of {size}")
        return rank, result, solver.frame()

    ranks, results, frames = zip(*spawn(agent, agents=3), strict=True)
    assert ranks == (0, 1, 2) and [frame.agent[0] for frame in frames] == [0, 1, 2]
    assert np.allclose([result.x for result in results], 2)
    assert sorted(capsys.readouterr().out.splitlines()) == [f"rank {k} of 3" for k in range(3)]


@pytest.mark.parametrize("where", ["the loop", "a budget", "a whole solve"])
@pytest.mark.thinned(3)
def test_an_exception_on_one_spawned_rank_reaches_the_caller(where):
    def agent(rank, size):
        def fail(now):
            if rank == 1 and now.step == 3:
                raise KeyError("of rank 1")

        callback = None if where == "the loop" else fail
        with Solver(SquaredL2(center=[rank]), callback=callback) as solver:
            for _ in range(10**6):
                solver.solve(steps=None if where == "a whole solve" else 5)
                assert rank != 1 or {}["of rank 1"]

    with pytest.raises(KeyError, match="of rank 1") as caught:
        spawn(agent, agents=3)
    assert "rank 1 failed" in caught.value.__notes__[0] and "in agent" in caught.value.__notes__[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "agents", "error", "message"),
    [
        ("agent", 2, InputError, "takes a function"),
        (print, 0, InputError, "agents must be"),
        (lambda rank, size: threading.Lock(), 2, InputError, "returned cannot be sent"),
        (lambda rank, size: spawn(print, 2), 2, InputError, "is a rank already"),
        (lambda rank, size: rank and solve(SquaredL2(center=[1])), 2, Failure, "ended early"),
    ],
)
def test_what_spawn_cannot_do(function, agents, error, message):
    with pytest.raises(error, match=message):
        spawn(function, agents)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budgets", "message"),
    [
        (([5] * 3, [5] * 2), "rank 1 closed its solver while"),
        (([5], [4]), "rank 1 closed its solver while"),
        (([5, None], [5]), "rank 1 closed its solver while"),
        (([None] * 2, [None]), "rank 1 left the script"),
    ],
)
def test_a_rank_that_ends_its_loop_early_leaves_nobody_waiting(budgets, message, capsys):
    def agent(rank, size):
        with Solver(SquaredL2(center=[rank])) as solver:
            for steps in budgets[rank % 2]:
                solver.solve(steps=steps)

    with pytest.raises(Failure, match="ended early"):
        spawn(agent, agents=3)
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_ctrl_c_ends_a_spawned_loop():
    caller = os.getpid()

    def agent(rank, size):
        with Solver(SquaredL2(center=[rank])) as solver:
            for sample in range(10**9):
                solver.solve(steps=5)
                if sample == 100 and rank == 0:
                    os.kill(caller, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            spawn(agent, agents=2)
    finally:
        signal.signal(signal.SIGINT, before)

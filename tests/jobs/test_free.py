"""Free runs as real jobs, with agents that are stopped, killed and told to stop."""

import signal
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from tests.support import oracle
from tests.support.killing import newest_checkpoint, numbers
from tests.support.launching import Job, run, start
from tests.support.problems import example

FREE = "--free", "--json"
# A file's size shows how far its agent has come.
TELLING = """
from mpi_agents import Sliding

class Telling(Sliding):
    def update(self, inbox):
        super().update(inbox)
        with open(f"steps-{self.agent.rank}", "a") as file:
            file.write(".")
"""
# Rank 1 steps on before each save, as if the agreement to save were slow to reach it.
LATE = """
from time import time

from mpi_agents import Sliding
from mpi_agents.runtime.asynchronous import AsynchronousLoop

save = AsynchronousLoop.save

def save_late(loop, checkpoints):
    goal, limit = loop.own_steps + 20, time() + 20
    while loop.group.rank == 1 and loop.group.watch.meanwhile and loop.own_steps < goal:
        assert time() < limit, "the others' saving has halted this agent"
        loop.group.watch.meanwhile()
    save(loop, checkpoints)

AsynchronousLoop.save = save_late

class Late(Sliding):
    pass
"""


def assert_right(result):
    star = oracle.answer(example("example2", 4)[0], 10)[0]
    assert result["status"] == "converged" and np.abs(result["x"] - star).max() < 1e-6


@pytest.mark.slow
def test_a_stopped_agent_does_not_halt_the_others(tmp_path):
    (tmp_path / "telling.py").write_text(TELLING)

    def steps(*ranks):
        paths = [tmp_path / f"steps-{rank}" for rank in ranks]
        return min(path.stat().st_size if path.exists() else 0 for path in paths)

    options = "--method", "telling.py", "--free", "--json", "--pace", 0.003
    with start(4, *options, "--out", "run", "--checkpoint-every", 5, cwd=tmp_path) as job:
        job.wait_until(lambda: len(job.ranks()) == 4)
        victim = job.ranks()[2]
        job.wait_until(lambda: steps(2) > 3)
        victim.send_signal(signal.SIGSTOP)
        job.wait_until(lambda: steps(0, 1, 3) > steps(2) + 500)
        victim.send_signal(signal.SIGCONT)
        assert_right(*job.finish().runs())


@pytest.mark.slow
def test_an_agent_that_learns_late_of_a_save_steps_on_and_its_checkpoint_holds(tmp_path):
    (tmp_path / "late.py").write_text(LATE)
    out = tmp_path / "run"
    options = "--method", "late.py", *FREE, "--pace", 0.02, "--checkpoint-every", 5
    with start(4, *options, "--out", out, cwd=tmp_path) as job:
        job.wait_until(lambda: newest_checkpoint(out) > 30)
        job.ranks()[0].send_signal(signal.SIGKILL)
        assert job.finish(30).code != 0
    last = run(4, "--resume", out, "--json", "--pace", 0, cwd=tmp_path)
    assert "the checkpoint at step" in last.stderr
    assert_right(*last.runs())
    again = run(4, "--replay", out, "--json", cwd=tmp_path)
    assert numbers(*again.runs()) == numbers(*last.runs())


@pytest.mark.slow
def test_an_agent_that_stays_stopped_is_named(tmp_path):
    options = "--steps", "1e9", "--timeout", 3, "--out", tmp_path, "--checkpoint-every", 10
    with start(4, *FREE, *options) as job:
        job.wait_until(lambda: newest_checkpoint(tmp_path))
        job.ranks()[3].send_signal(signal.SIGSTOP)
        assert job.finish(30).code != 0 and "error: rank 3 stopped answering" in job.stderr


@pytest.mark.slow
def test_kills_and_a_signal_and_then_the_right_answer_which_replays(tmp_path):
    arguments = *FREE, "--pace", 0.02, "--packet-loss", 0.1, "--out", tmp_path
    for rank, name in enumerate(("SIGKILL", "SIGUSR1", "SIGKILL")):
        mark = newest_checkpoint(tmp_path) + 6
        with start(4, *arguments, "--checkpoint-every", 2) as job:
            job.wait_until(lambda job=job: len(job.ranks()) == 4)
            victim = job.ranks()[rank]
            job.wait_until(lambda mark=mark: newest_checkpoint(tmp_path) > mark)
            victim.send_signal(getattr(signal, name))
            assert job.finish(30).code != 0
            assert name == "SIGKILL" or job.runs(code=3)[0]["status"] == "interrupted"
        arguments = "--resume", tmp_path, "--json"
    last = run(4, *arguments, "--pace", 0, "--checkpoint-every", 50)
    assert "the checkpoint at step" in last.stderr
    assert_right(*last.runs())
    assert numbers(*run(4, "--replay", tmp_path, "--json").runs()) == numbers(*last.runs())


@pytest.mark.parametrize("is_busy_first", [False, True])
@pytest.mark.slow
def test_a_replay_gives_the_same_bits_under_another_load(tmp_path, is_busy_first):
    found = []
    for arguments in (
        (*FREE, "--seed", "0-1", "--out", tmp_path),
        ("--replay", tmp_path, "--json"),
    ):
        with ExitStack() as busy:
            for _ in range(2 * (is_busy_first != bool(found))):
                busy.enter_context(Job([sys.executable, "-c", "while True: pass"]))
            found.append([(*numbers(r), r["agent_steps"]) for r in run(3, *arguments).runs()])
    assert found[0] == found[1]

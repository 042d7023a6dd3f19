"""Hosts with real delay: the time model, and a free run. Needs vde-switch and vde-wirefilter."""

import json
import sys

import numpy as np
import pytest

from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.study.report.comparison import compare
from mpi_agents.study.time_model import chosen_network
from tests.support import oracle
from tests.support.hosts import hosts, launched, slow_link
from tests.support.problems import example

STEPS = 150
PROBLEM = """
import numpy as np
from mpi_agents import SquaredL2

def local_problem(rank, size):
    return SquaredL2(center=np.cos(np.arange({m}) + rank)), None
"""
# Each rank reads its host's counter at the first and the last step.
METHOD = """
import pathlib
from mpi_agents import Sliding

def sent():
    line = next(line for line in open("/proc/net/dev") if "eth0" in line)
    return int(line.split(":")[1].split()[8])

class Counted(Sliding):
    def update(self, inbox):
        if inbox.step in (0, {steps} - 1):
            pathlib.Path(__file__).with_name(f"{{self.agent.rank}}-{{inbox.step}}").write_text(str(sent()))
        super().update(inbox)
"""
# Stands in for Python. It solves Example 2 through a recording communicator.
RECORDED = f"""#!{sys.executable}
import json
from tests.mpi.world import comm, rank, size, solve_specs
from tests.support.problems import example
from tests.support.recording import recording

runs = []
for seed in range(5):
    for free in (False, True):
        with recording() as (recorder, log):
            result = solve_specs(*example("example2", size, seed), comm=recorder, free=free)
        seen = sum(comm.allgather([n for name, _, n in log if name == "state" and n]), [])
        runs.append(result.to_json() | {{"seen": [len(seen), sum(seen)]}})
if rank == 0:
    print(json.dumps({{"runs": runs}}))
"""


@pytest.mark.timeout(600)
@pytest.mark.parametrize("m", [10, 5000])
@pytest.mark.parametrize("delay", [5, 25])
def test_the_prediction_from_ping_pong(tmp_path, delay, m):
    (tmp_path / "problem.py").write_text(PROBLEM.format(m=m))
    (tmp_path / "method.py").write_text(METHOD.format(steps=STEPS))
    options = "--method", tmp_path / "method.py", "--steps", STEPS, "--ping-pong", "--json"
    with hosts(4, tmp_path, delay) as addresses:
        launched(
            tmp_path, addresses, 1, tmp_path / "problem.py", *options, "--out", tmp_path / "run"
        ).runs()
    summaries = RunFolder(tmp_path / "run").read_whole()
    (comparison,) = compare(summaries, chosen_network(summaries))
    spent = comparison.runs[0].spent(-1)
    first, last = (
        sum(json.loads((tmp_path / f"{rank}-{step}").read_text()) for rank in range(4))
        for step in (0, STEPS - 1)
    )
    counted = (last - first) * STEPS / (STEPS - 1)
    print(
        f"\n{2 * delay} ms, m = {m}: predicted {spent.predicted_seconds:.2f} s, measured "
        f"{spent.seconds:.2f} s; predicted {spent.wire_bytes:,.0f} B, counted {counted:,.0f} B"
    )
    assert spent.predicted_seconds == pytest.approx(spent.seconds, rel=0.25)
    assert spent.wire_bytes == pytest.approx(counted, rel=0.15)


@pytest.mark.timeout(600)
def test_a_free_run_with_one_slow_link(tmp_path):
    (python := tmp_path / "recorded").write_text(RECORDED)
    python.chmod(0o755)
    with hosts(6, tmp_path) as addresses, slow_link(tmp_path, 50):
        runs = launched(tmp_path, addresses, 1, python=python).runs()
    for k, result in enumerate(runs):
        star = oracle.answer(example("example2", 6, k // 2)[0], 10)[0]
        assert result["status"] == "converged" and np.abs(result["x"] - star).max() < 1e-6
        assert result["seen"] == [result["traffic"]["messages"], result["traffic"]["bytes"]]
    assert all(result["seconds"] > 0.045 * result["steps"] for result in runs[::2])
    seconds = np.reshape([result["seconds"] for result in runs], (-1, 2))
    print("\none link at 50 ms; lockstep and free, in seconds:", seconds.round(1).tolist())
    print("medians:", np.median(seconds, axis=0).round(1))

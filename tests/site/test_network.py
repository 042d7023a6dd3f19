"""The time model against four hosts with real delay. Needs vde-switch and vde-wirefilter."""

import json

import pytest

from mpi_agents.study.report.comparison import compare
from mpi_agents.study.time_model.networks import chosen_network
from tests.support.hosts import hosts, launched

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
    (comparison,) = compare([tmp_path / "run"], chosen_network([tmp_path / "run"], None, {}, None))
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

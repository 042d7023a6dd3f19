"""`simulate` under a real Jupyter kernel."""

import psutil
import pytest
from jupyter_client.manager import start_new_kernel

from tests.support.launching import ROOT, is_alive
from tests.support.notebooks import check_the_example

CELL = """
from mpi_agents import *

class Doubled:
    def __init__(self, center): self.center = center
    def value(self, x): return float(((x - self.center) ** 2).sum())
    def subgradient(self, x): return 2 * (x - self.center)

def problem(rank, size, seed):
    if seed == 13 and rank == 1:
        return {}["a line of the cell"]
    return Function(lambda x: Doubled(rank).value(x), Doubled(rank).subgradient, lipschitz=2), None
"""
AGAIN = "print(simulate(problem, 3, dim=1).x.round(5))"


@pytest.mark.slow
def test_the_manuals_notebook():
    check_the_example(ROOT / "docs/examples/own-method.ipynb")


@pytest.fixture
def kernel(tmp_path):
    manager, client = start_new_kernel(cwd=tmp_path)

    def run(code, hook=lambda text: None):
        printed = []

        def hear(message):
            printed.append(message["content"].get("text", ""))
            hook(printed[-1])

        reply = client.execute_interactive(code, timeout=100, output_hook=hear, stop_on_error=False)
        return "".join([*printed, *reply["content"].get("traceback", ())])

    assert run(CELL) == ""
    yield run, manager
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_an_exception_shows_the_line_of_its_cell_and_an_interrupt_leaves_no_rank(kernel):
    run, manager = kernel
    shown = run("simulate(problem, 3, dim=1, seed=13)")
    assert "rank 1 failed" in shown and 'return {}["a line of the cell"]' in shown

    started = []

    def interrupt(text):
        if ", step " in text and not started:  # the progress bar
            started.extend(psutil.Process(manager.provisioner.pid).children(recursive=True))
            manager.interrupt_kernel()

    assert "KeyboardInterrupt" in run("simulate(problem, 3, dim=1, steps=10**9)", interrupt)
    assert len(started) > 3 and not any(map(is_alive, started))
    assert "[1.]" in run(AGAIN)

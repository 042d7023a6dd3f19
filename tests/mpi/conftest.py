"""The ranks agree on the outcome of each test, and rank 0 reports it under the test's name."""

import os
import time

import pytest
from mpi4py import MPI

_OUTCOMES = MPI.COMM_WORLD.Dup()  # a failed test may leave messages behind on the world
_PATIENCE = 20  # seconds for which a rank that has failed waits for the others


def last_words(item, text):
    """Before an abort, which would lose the report."""
    with item.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        os.write(2, f"\n{text}\nFAILED {item.nodeid}\n".encode())
        time.sleep(0.5)  # the launcher drops what it has not yet passed on


@pytest.fixture(autouse=True)
def an_abort_names_the_test(request, monkeypatch):
    def abort(message, exit_code):
        last_words(request.node, message)
        MPI.COMM_WORLD.Abort(exit_code)

    for module in ("network.group", "network.notes", "process"):
        monkeypatch.setattr(f"mpi_agents.{module}.abort", abort)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.when != "call" and not report.failed:
        return report
    text = f"On rank {_OUTCOMES.rank}:\n{report.longreprtext}" if report.failed else None
    arrival, deadline = _OUTCOMES.Ibarrier(), time.monotonic() + _PATIENCE
    while not arrival.Test():
        if text and time.monotonic() > deadline:  # they wait for this rank, inside the test
            last_words(item, text)
            MPI.COMM_WORLD.Abort(1)
        time.sleep(0.001)
    if failures := [*filter(None, _OUTCOMES.allgather(text))]:
        report.outcome = "failed"
        report.longrepr = report.longrepr if text else failures[0]
    return report

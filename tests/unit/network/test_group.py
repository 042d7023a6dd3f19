"""When a waiting rank sleeps, on made-up clocks."""

import os

import pytest

from mpi_agents.network import group


@pytest.mark.parametrize(
    ("ranks", "step", "share", "sleeps"),
    [
        (8, 2e-4, 0.25, False),  # an idle machine
        (8, 2e-3, 0.02, True),  # busy programs take the yielded time
        (8, 2e-3, 0.21, True),  # or they only hold up the steps
        (2, 2e-3, 1.0, False),  # long steps on a core of its own
    ],
)
def test_sleeping_is_chosen_where_yielding_harms(monkeypatch, ranks, step, share, sleeps):
    now = 0.0
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    monkeypatch.setattr(group, "ranks_on_host", lambda default: default)
    monkeypatch.setattr(group, "perf_counter", lambda: now)
    monkeypatch.setattr(group, "process_time", lambda: share * now)
    pauser = group.PausePolicy(ranks)
    now = 200 * step
    pauser.adapt(200)
    assert (pauser.pause is not os.sched_yield) == sleeps
    now += 10
    pauser.adapt(400)
    assert pauser.pause is os.sched_yield or not sleeps, "yielding must be tried again"

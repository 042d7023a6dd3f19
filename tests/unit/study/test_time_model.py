"""The time model, against closed forms."""

import numpy as np
import pytest

from mpi_agents.graphs.topologies import named_graph
from mpi_agents.network.cost import CostModel
from mpi_agents.study.time_model import Link, Network, Pattern, finishing_times, seconds_for

FREE = CostModel(0.0, np.inf, 0.0)


def pattern(name, agents, steps=40, work=0.0):
    graph = named_graph(name, agents, 0)
    source, target = np.array([(i, j) for i in range(agents) for j in graph.neighbors[i]]).T
    sends = np.ones((steps, len(source)), bool)
    return Pattern(source, target, np.full(len(source), 5.0), sends, work + np.zeros(agents))


def test_a_round_pays_for_headers_and_for_sending_in_turn():
    times = finishing_times(pattern("complete", 4, work=0.5), Network(CostModel(2, 10, 1, 95), ""))
    assert times[1] == 2 + 3 * (1 + 100 / 10) + 0.5


def test_a_slow_agent_holds_up_all():
    times = finishing_times(
        pattern("ring", 6, work=np.array([3.0, 1, 1, 1, 1, 1])), Network(FREE, "")
    )
    assert seconds_for(times, 1000) == 3000


def test_a_slow_link_costs_half_a_step_if_it_is_slow_one_way_only():
    def step(links):
        times = finishing_times(pattern("path", 4), Network(FREE, "", links))
        return seconds_for(times, 1001) - seconds_for(times, 1000)

    slow = Link(8.0, np.inf)
    assert step({(1, 2): slow, (2, 1): slow}) == 8 and step({(1, 2): slow}) == pytest.approx(4)


def test_silent_steps_cost_no_latency():
    quiet = pattern("ring", 4)
    quiet.sends[::2] = False
    assert finishing_times(quiet, Network(FREE._replace(latency=1.0), ""))[-1] == 20


def test_a_measured_handshake_is_paid_once_a_round():
    measured = FREE._replace(curve=((1, 1.0, 60, 0.1), (9, 7.0, 70, 0.3)))
    times = finishing_times(pattern("complete", 4), Network(measured, ""))
    assert times[1] == pytest.approx(4.0 + 2 * 0.2)

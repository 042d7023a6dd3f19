"""A time model that follows the run: each agent has a clock, and waits for its neighbours'."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.graphs.graph import Edge
from mpi_agents.network.cost import CostModel

FOLLOWED_STEPS = 1024  # later steps are taken to last as long as the second half of these


class Link(NamedTuple):
    """An edge that is unlike the rest."""

    latency: float
    bandwidth: float


class Network(NamedTuple):
    cost: CostModel
    origin: str
    links: Mapping[Edge, Link] = {}


class Pattern(NamedTuple):
    """What a run sent. Arrays have an entry for each directed edge, in order of the sender."""

    source: Array
    target: Array
    size: Array  # of a message's payload
    sends: Array  # step, edge: whether one was sent
    work: Array  # seconds that each agent computes in a step


def finishing_times(pattern: Pattern, network: Network, with_work: bool = True) -> Array:
    """When the last agent has finished 0, 1, 2, ... steps.

    In a step, an agent sends its messages one after another, waits for all that are sent to it,
    and computes.
    """
    source, target, cost = pattern.source, pattern.target, network.cost
    busy, flight = cost.message_times(pattern.size)
    for k, edge in enumerate(zip(source.tolist(), target.tolist(), strict=True)):
        if link := network.links.get(edge):
            slower = max(1 / link.bandwidth - 1 / cost.bandwidth, 0.0)
            flight[k] = link.latency + cost.wire_bytes(pattern.size[k]) * slower
    first = np.searchsorted(source, source)  # the first edge of each edge's sender
    clocks, times = np.zeros(len(pattern.work)), [0.0]
    for sends in pattern.sends:
        spent = np.append(0.0, (busy * sends).cumsum())
        left = clocks[source] + spent[1:] - spent[first]
        np.maximum.at(clocks, source, left)
        np.maximum.at(clocks, target[sends], (left + flight)[sends])
        clocks += pattern.work * with_work
        times.append(float(clocks.max()))
    return np.array(times)


def seconds_for(times: Array, steps: float) -> float:
    """Read a step count off `finishing_times`, also beyond its end."""
    last = len(times) - 1
    if steps <= last or not last:
        return float(np.interp(steps, np.arange(last + 1), times))
    return float(times[-1] + (steps - last) * (times[-1] - times[last // 2]) / (last - last // 2))

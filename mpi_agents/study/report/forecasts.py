"""What the time model says beyond the runs: where a codec pays, and a far larger network."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.network.cost import CostModel
from mpi_agents.study.report.comparison import HEADLINE, Comparison, Configuration
from mpi_agents.study.time_model.timing import Network, finishing_times, seconds_for

MANY_AGENTS = 10_000
SLOWEST, FASTEST = 1.0, 1e12  # bytes a second
_STEPS_FOLLOWED = 64

# For n agents: the largest degree, and about √(λ_max/λ₂) of the Laplacian.
_GROWTH: dict[str, Callable[[int], tuple[float, float]]] = {
    "ring": lambda n: (2, 1 / math.sin(math.pi / n)),
    "path": lambda n: (2, 1 / math.tan(math.pi / (2 * n))),
    "torus": lambda n: (4, 2**0.5 / math.sin(math.pi / max(n**0.5, 2))),
    "grid": lambda n: (4, 2**0.5 / math.tan(math.pi / (2 * max(n**0.5, 2)))),
    "hypercube": lambda n: (math.log2(n), math.log2(n) ** 0.5),
    "exponential": lambda n: (2 * math.log2(n), (2 * math.log2(n) / 3 + 0.5) ** 0.5),
    "star": lambda n: (n - 1, n**0.5),
    "complete": lambda n: (n - 1, 1.0),
}


def median_seconds(each: Configuration, cost: CostModel) -> float:
    """To the headline accuracy on a network of like links, with set-up and computing."""
    seconds = []
    for run in each.runs:
        rounds, pattern = run.cost_to(HEADLINE).rounds, run.pattern
        if pattern.sends.all():
            pattern = pattern._replace(sends=pattern.sends[:_STEPS_FOLLOWED])
        times = finishing_times(pattern, Network(cost, ""))
        seconds.append(
            seconds_for(times, rounds) + run.setup_seconds(cost) if rounds < np.inf else np.inf
        )
    return float(np.median(seconds))


def break_even(coded: Configuration, plain: Configuration, cost: CostModel) -> float:
    """The bandwidth below which the codec is faster: 0 if it never is, infinity if always."""

    def pays(bandwidth: float) -> bool:
        network = cost._replace(bandwidth=bandwidth, curve=())
        return median_seconds(coded, network) < median_seconds(plain, network)

    low, high = SLOWEST, FASTEST
    if pays(high) or not pays(low):
        return math.inf if pays(high) else 0.0
    while high > 1.05 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if pays(middle) else (low, middle)
    return low


class Sweep(NamedTuple):
    """One configuration at several agent counts."""

    label: str
    agents: list[int]
    points: list[Configuration]

    def exponent(self) -> float | None:
        """The p for which rounds grow like n^p."""
        rounds = np.array([each.median(HEADLINE).rounds for each in self.points])
        known = (rounds > 0) & (rounds < np.inf)
        if known.sum() < 2:
            return None
        return float(np.polyfit(np.log(self.agents)[known], np.log(rounds[known]), 1)[0])


def sweeps(comparisons: Sequence[Comparison]) -> list[Sweep]:
    """Problems count as one if they are one example, or folders of one dimension and one value."""
    found: dict[object, dict[int, Configuration]] = {}
    for comparison in sorted(comparisons, key=lambda c: c.agents):
        first = comparison.runs[0]
        problem = (
            comparison.title
            if first.summary.kind == "example"
            else f"{first.answer.value or 0:.5g}"
        )
        for each in comparison.configurations:
            found.setdefault((problem, comparison.dimension, each.factors), {})[
                comparison.agents
            ] = each
    return [
        Sweep(
            f"{last.factors.method}, {last.factors.graph}", list(by_count), list(by_count.values())
        )
        for by_count in found.values()
        if len(by_count) > 1
        for last in [by_count[max(by_count)]]
    ]


class Projection(NamedTuple):
    rounds: float
    seconds: float
    basis: str


def projection(each: Configuration, sweep: Sweep | None, cost: CostModel) -> Projection | None:
    """The configuration on MANY_AGENTS agents that each hold as much as these did."""
    run, rounds = each.runs[0], each.median(HEADLINE).rounds
    growth, agents = _GROWTH.get(each.factors.graph), run.summary.agents
    if growth is None or rounds == np.inf or agents < 3:
        return None
    degree, slowness = growth(MANY_AGENTS)
    if sweep and (exponent := sweep.exponent()) is not None:
        rounds *= (MANY_AGENTS / agents) ** exponent
        span = f"{sweep.agents[0]} to {sweep.agents[-1]} agents"
        basis = f"rounds grow by the power of n that was fitted from {span}"
    else:
        rounds *= slowness / growth(agents)[1]
        basis = "rounds grow like √(λmax/λ₂) of the graph, as ADMM's do in theory"
    size: Array = run.pattern.size[:1]
    busy, flight = cost.message_times(size)
    step = (degree * busy[0] + flight[0]) * run.pattern.sends.mean() + run.pattern.work.max()
    return Projection(rounds, rounds * float(step), basis)

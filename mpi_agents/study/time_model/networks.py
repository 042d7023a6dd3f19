"""The network that a report predicts for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpi_agents.core.errors import InputError, located
from mpi_agents.files.data.layout import Layout
from mpi_agents.files.runs.summary import Summary
from mpi_agents.graphs.graph import Edge
from mpi_agents.network.cost import CostModel, chosen_cost
from mpi_agents.study.time_model.timing import Link, Network

# Round figures for each kind: latency, bandwidth, overhead, and bytes of header a message.
NETWORKS = {
    "cluster": CostModel(2e-6, 12.5e9, 0.5e-6, 60),  # 100 Gbit/s with RDMA
    "lan": CostModel(100e-6, 125e6, 5e-6, 100),  # TCP on Gigabit Ethernet
    "wan": CostModel(20e-3, 12.5e6, 5e-6, 100),  # TCP at 100 Mbit/s across a continent
    "radio": CostModel(5e-3, 31_250, 1e-3, 25),  # 250 kbit/s, as IEEE 802.15.4
}
_ASSUMED = Network(CostModel(50e-6, 1.25e9, 2e-6, 100), "assumed, as of 10 Gbit/s Ethernet")


def chosen_network(
    summaries: Sequence[Summary],
    name: str | None = None,
    given: dict[str, float | None] | None = None,
    links: Path | None = None,
) -> Network:
    """The named one, or else the first that a run holds; then with the figures that are given."""
    network, given = _ASSUMED, given or {}
    for summary in reversed(summaries):
        if summary.cost_model:
            how = "measured by ping-pong" if summary.options.get("ping_pong") else "given"
            network = Network(summary.cost_model, f"{how} in the run {summary.name}")
    if name:
        network = Network(NETWORKS[name], f"the figures for {name}")
    if stated := [figure for figure, value in given.items() if value is not None]:
        is_whole = {"latency", "bandwidth", "overhead"} <= set(stated) and not name
        cost = chosen_cost(given, None if is_whole else network.cost)
        rest = "" if is_whole else f"; the rest {network.origin}"
        network = Network(cost or network.cost, f"{', '.join(stated)} as given{rest}")
    if links is None:
        return network
    return Network(network.cost, f"{network.origin}, with the links in {links.name}", _links(links))


def _links(path: Path) -> dict[Edge, Link]:
    """Rows of two agents, a latency and a bandwidth; for both ways, unless each has its row."""
    from mpi_agents.files.data.formats import read_dataset

    with located(str(path)):
        table = read_dataset(path, Layout())
        if table.features != 4:
            raise InputError("a row must hold two agents, a latency and a bandwidth")
        table.settle_decimal(range(4))
        rows = table.block([0, 1, 2, 3])
        is_bad = (
            (rows[:, :2] % 1 != 0).any(axis=1) | (rows[:, :3] < 0).any(axis=1) | (rows[:, 3] <= 0)
        )
        for row in np.flatnonzero(is_bad)[:1]:
            raise InputError(
                f"line {table.lines[row]}: agents are whole numbers, a latency is at least 0 "
                "and a bandwidth above 0"
            )
    given = {(int(i), int(j)): Link(*figures) for i, j, *figures in rows.tolist()}
    return {(j, i): link for (i, j), link in given.items()} | given

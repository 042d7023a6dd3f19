"""--replay: hand each rank its part of a free run's record. Call this on every rank."""

from mpi_agents.files.runs import summary as resuming
from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.job.agents import Agents
from mpi_agents.job.request import Request
from mpi_agents.job.writer import instances
from mpi_agents.network.group import Group
from mpi_agents.runtime.asynchronous import Recording
from mpi_agents.runtime.history import Order
from mpi_agents.runtime.plan import Plan


def recordings(group: Group, request: Request, plan: Plan, agents: Agents) -> list[Recording]:
    """One for each run that the folder holds. Rank 0 reads them: hosts need no shared disk."""
    stored = request.replayed
    found = []
    assert stored is not None and request.options.replay is not None
    now = instances(group, plan, agents)
    folder = RunFolder(request.options.replay)
    with group.together():
        resuming.check_unchanged(stored, now, "replay")
    for index, result in enumerate(stored.results):
        with group.together():
            orders = folder.read_order(index, result) if group.rank == 0 else []
        packed = group.scatter_bytes([order.packed for order in orders])
        steps, reported_at = group.broadcast([order[1:] for order in orders])[group.rank]
        found.append(Recording(Order(packed, steps, reported_at), result))
    return found

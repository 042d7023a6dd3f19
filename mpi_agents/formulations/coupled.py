"""After the last step of a coupled run: what the agents decided, and what that does to the rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.result import Result
from mpi_agents.local.constants import FLOOR
from mpi_agents.model.coupling import CouplingRows, DualProblem
from mpi_agents.model.problem import size_of
from mpi_agents.network.group import Group


class Part(NamedTuple):
    """What one agent adds to the answer."""

    summed: Array  # its cost; and its use, limit and base in each row
    listed: list[Any]  # its decision, their names, and its buses' prices, as JSON


def part_of(problem: DualProblem, z: Array, prices: Array) -> Part:
    share = problem.share
    buses = problem.buses
    cost = problem.own.objective.value(z) if np.isfinite(z).all() else np.nan
    quotes = (
        zip(buses.names, (share.signs * prices @ buses.A).tolist(), strict=True) if buses else ()
    )
    return Part(
        np.concatenate([[cost], problem.A.times(z), problem.b, share.base]),
        [z[: problem.width].tolist(), problem.decision_names, [*quotes]],
    )


def totals_from(share: CouplingRows, total: Array) -> dict[str, Any]:
    """The fields of a result that the sum of all agents' parts gives."""
    use, limit, base = np.split(total[1:], 3)
    return {
        "objective": float(total[0]),
        "violation": largest(share.violations(use - limit)),
        "rows": {
            "sense": share.senses,
            "use": (share.signs * use + base).tolist(),
            "limit": (share.signs * limit + base).tolist(),
        },
    }


def decisions_from(listed: Sequence[Any]) -> dict[str, Any]:
    """And those that their lists give."""
    decisions, names, quotes = zip(*listed, strict=True)
    by_number = sorted(chain(*quotes), key=lambda quote: (len(quote[0]), quote[0]))
    return {
        "decisions": [*decisions],
        "decision_names": [*names] if any(names) else None,
        "bus_prices": dict(by_number) or None,
    }


def with_decisions(
    result: Result, problem: DualProblem, z: Array, group: Group, gathers: bool
) -> Result:
    """Call this on every rank. If it `gathers`, rank 0 gets the others' decisions."""
    summed, listed = part_of(problem, z, result.x)
    found = totals_from(problem.share, group.sum(summed))
    if gathers and (lists := group.gather_json(listed)):
        found |= decisions_from(lists)
        found["decisions"] = [np.array(each, float) for each in found["decisions"]]
    return replace(result, decision=z[: problem.width], **found)


def violations_over_time(
    problem: DualProblem, excesses: Array, z: Array, group: Group
) -> dict[str, Array]:
    """The history's columns, from this agent's Az − b at each sample and its last decision."""
    usual = problem.A.sizes().times(np.maximum(np.abs(z), FLOOR * problem.lengths_near(z)))
    *totals, used, limit = group.sum([*excesses, usual, problem.b])
    broken = problem.share.violations(np.array(totals))
    sizes = used + np.abs(limit)
    relative = broken / np.where(sizes > 0, sizes, 1.0)
    return {"violation": broken.max(axis=1), "relative_violation": relative.max(axis=1)}


def cost_size(least: float, scale: float) -> float:
    """What an error in the cost is relative to. A solver's 0 is no smaller than this part."""
    return size_of(least, scale, zero=1e-9)


def error_of_decisions(problem: DualProblem, z: Array, answer: Result, group: Group) -> float:
    """Prices need not be unique, so a coupled run is measured by its cost and its rows."""
    broken = violations_over_time(problem, problem.excess(z)[None], z, group)["relative_violation"]
    miss = group.sum([problem.own.objective.value(z)]) - answer.objective
    return largest(np.append(broken, miss / cost_size(answer.objective, answer.scale)))

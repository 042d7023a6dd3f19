"""One agent's share of a coupled problem, as a problem in the prices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike, common_dimension, largest
from mpi_agents.core.errors import InputError
from mpi_agents.model.coupling import Share
from mpi_agents.model.names import common_names
from mpi_agents.model.problem import DECLARED, LocalProblem, digested, listed
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import Constant


class Buses(NamedTuple):
    """Places at which to quote a price. A further unit drawn at one uses its column of A."""

    names: list[str]
    A: Any


class PricedProblem(LocalProblem):
    """x holds the prices of the rows, and is at least 0 on inequalities.

    The agent's term in x is the largest −f_i(z) − xᵀ(Az − b) over z in Ω_i. It has no formula, so
    `objective` is empty, and the local steps work on `own`, the problem in the decision z.
    An empty decision is held as one entry that is fixed at 0, and is never shown.
    """

    buses: Buses | None = None
    # Set-up measures these.
    lengths: Array  # how far each entry of z may have to go
    spans: Array  # the same if it cost nothing
    energy: float  # what such a move usually costs

    def __init__(self, own: LocalProblem, share: Share, rows: int | None = None) -> None:
        common_dimension({"the problem": rows, "the coupling, in rows,": len(share.b)})
        super().__init__(None, Box(lower=np.where(share.is_inequality, 0.0, -np.inf)))
        sizes = {"the decision": own.dimension, "the coupling's A, in columns,": share.dimension}
        self.width = common_dimension(sizes) or 0
        self.decision_names = common_names({"the decision": own.names, "the coupling": share.names})
        if not self.width:
            own = LocalProblem(
                [t for t in own.objective.parts if isinstance(t, Constant)], Box(0, 0)
            )
        self.own, self.share = own.settle(self.width or 1), share
        self.A, self.b = share.matrix(self.width or 1), share.b
        self.start_was_moved = own.start_was_moved

    def excess(self, z: Array) -> Array:
        """Az − b."""
        return np.asarray(self.A.times(z) - self.b)

    def lengths_near(self, z: Array) -> Array:
        """Set-up's lengths, as far as z bears them out."""
        return np.clip(self.lengths, np.abs(z), max(1, largest(z)))

    def fingerprint(self) -> str:
        from hashlib import sha256

        own = self.own.fingerprint()
        digest = sha256(f"{own[:DECLARED]} {self.share}".encode())
        for value in (self.A.data, self.b):
            digest.update(digested(value))
        return digest.hexdigest()[:DECLARED] + own[DECLARED:]


def posed(
    objective: Any, constraint: Any, start: ArrayLike, coupling: Any, dimension: int | None
) -> LocalProblem:
    """With a coupling, the first three are of the decision, and `dimension` counts the rows."""
    if not listed(coupling):
        return LocalProblem(objective, constraint, start, dimension)
    return PricedProblem(
        LocalProblem(objective, constraint, start), Share(listed(coupling)), dimension
    )


def priced_among(problems: Sequence[LocalProblem]) -> list[PricedProblem]:
    """All of one problem's agents, or none."""
    return [problem for problem in problems if isinstance(problem, PricedProblem)]


def rows_of(problem: LocalProblem) -> str | None:
    return str(problem.share) if isinstance(problem, PricedProblem) else None


def check_same_rows(rows: list[str | None]) -> None:
    """`rows` has each agent's `rows_of`."""
    for rank in (rank for rank, own in enumerate(rows) if own != rows[0]):
        cure = ". One that takes no part gives Coupling(None, zeros, sense)"
        raise InputError(
            f"the agents' couplings differ in the number or sense of their rows: agent 0 has "
            f"{rows[0] or 'none'}, but agent {rank} has {rows[rank] or 'none'}"
            + cure
            * (None in (rows[0], rows[rank]))
        )

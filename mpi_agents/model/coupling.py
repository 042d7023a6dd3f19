"""Constraints that all agents share, and one agent's part of their dual problem."""

from collections.abc import Sequence
from copy import copy
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import (
    Array,
    ArrayLike,
    common_dimension,
    common_names,
    largest,
    names_in,
    vector,
)
from mpi_agents.core.errors import InputError
from mpi_agents.model.problem import DECLARED, LocalProblem, listed
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import Constant
from mpi_agents.numerics.matrices import Matrix, digested, linear_system, stacked

SENSES = ("==", "<=", ">=")


class Coupling:
    """This agent's part in the shared constraints Σ_i (A_i z_i − b_i) == 0, <= 0 or >= 0.

    Parameters
    ----------
    A, b : array_like
        A_i, dense or sparse, and b_i. With None for A, the agent decides nothing, and adds only b.
    sense : {"==", "<=", ">="}
        The sense of all these rows. To mix senses, give a list of couplings.
    base : array_like
        A fixed use of each row that is already subtracted from b. The output adds it to both sides.
    """

    fields = ("A", "b", "sense", "base")

    def __init__(self, A: ArrayLike, b: ArrayLike, sense: str, base: ArrayLike = 0.0) -> None:
        if not (isinstance(sense, str) and sense in SENSES):
            cure = (
                "; give a list of Couplings for mixed rows"
                if isinstance(sense, list | tuple)
                else ""
            )
            raise InputError(f'sense must be "==", "<=" or ">=", not {sense!r}{cure}')
        self.sense = sense
        self.names = names_in(A=A)
        self.dimension: int | None = None  # of the decision
        if A is None:
            self.A = None
            self.b = np.atleast_1d(vector("b", b, empty=True))
        elif (height := _rows_without_columns(A)) is not None:
            self.A = None
            self.dimension = 0
            self.b = (
                linear_system(np.zeros((height, 1)), b)[1] if height else vector("b", b).ravel()
            )
        else:
            self.A, self.b = linear_system(A, b)
            self.dimension = self.A.shape[1]
        self.base = vector("base", base, empty=True)
        if self.base.ndim and len(self.base) != len(self.b):
            raise InputError(f"base has {len(self.base)} entries but b has {len(self.b)}")


class CouplingRows:
    """All of an agent's couplings as one Az − b, with each >= row turned into a <= row."""

    def __init__(self, couplings: Sequence[Coupling]) -> None:
        for given in couplings:
            if not isinstance(given, Coupling):
                raise InputError(f"a coupling must be a Coupling, not {type(given).__name__}")
        self.couplings = [given for given in couplings if len(given.b)]
        if not self.couplings:
            raise InputError("the coupling has no rows")
        named = {f"coupling {k}'s A": given for k, given in enumerate(couplings, 1)}
        self.dimension = common_dimension({name: c.dimension for name, c in named.items()})
        self.names = common_names({name: c.names for name, c in named.items()})
        self.senses = [c.sense for c in self.couplings for _ in c.b]
        self.signs = np.where(np.equal(self.senses, ">="), -1.0, 1.0)
        self.is_inequality = np.not_equal(self.senses, "==")
        self.b = self.signs * np.concatenate([c.b for c in self.couplings])
        self.base = np.concatenate([c.base + np.zeros(len(c.b)) for c in self.couplings])

    def matrix(self, width: int) -> Matrix:
        blocks = [np.zeros((len(c.b), width)) if c.A is None else c.A for c in self.couplings]
        return stacked([*map(Matrix, blocks)]).scaled(self.signs)

    def violations(self, total: Array) -> Array:
        """How far each row is broken, given Σ (A_i z_i − b_i)."""
        return np.where(self.is_inequality, np.maximum(total, 0.0), np.abs(total))

    def __str__(self) -> str:
        """The same for all agents of one problem."""
        return ", then ".join(f"{len([*rows])} {sense}" for sense, rows in groupby(self.senses))


def is_coupling(given: Any) -> bool:
    listed = given if isinstance(given, list | tuple) else [given]
    return any(isinstance(item, Coupling) for item in listed)


def _rows_without_columns(A: Any) -> int | None:
    """0 for a bare [], which leaves the count to b."""
    try:
        shape = np.shape(A)
    except ValueError:
        return None
    return int(shape[0]) if len(shape) in (1, 2) and shape[-1] == 0 else None


class Buses(NamedTuple):
    """Places at which to quote a price. A further unit drawn at one uses its column of A."""

    names: list[str]
    A: Any


class DualProblem(LocalProblem):
    """x holds the prices of the rows, and is at least 0 on inequalities.

    The agent's term in x is the largest −f_i(z) − xᵀ(Az − b) over z in Ω_i. It has no formula, so
    `objective` is empty, and the local steps work on `own`, the problem in the decision z.
    An empty decision is held as one entry that is fixed at 0, and is never shown.
    """

    form = "coupled"
    buses: Buses | None = None
    # Set-up measures these.
    lengths: Array  # how far each entry of z may have to go
    spans: Array  # the same if it cost nothing
    cost_unit: float  # what such a move usually costs

    def __init__(self, own: LocalProblem, share: CouplingRows, rows: int | None = None) -> None:
        common_dimension({"the problem": rows, "the coupling, in rows,": len(share.b)})
        super().__init__(None, Box(lower=np.where(share.is_inequality, 0.0, -np.inf)))
        sizes = {"the decision": own.dimension, "the coupling's A, in columns,": share.dimension}
        self.width = common_dimension(sizes) or 0
        self.decision_names = common_names({"the decision": own.names, "the coupling": share.names})
        if not self.width:
            own = LocalProblem(
                [t for t in own.objective.parts if isinstance(t, Constant)], Box(0, 0)
            )
        self.own = own.settle(self.width or 1)
        self.share = share
        self.A = share.matrix(self.width or 1)
        self.b = share.b
        self.structure = str(share)
        self.start_was_moved = own.start_was_moved

    def excess(self, z: Array) -> Array:
        """Az − b."""
        return np.asarray(self.A.times(z) - self.b)

    def lengths_near(self, z: Array) -> Array:
        """Set-up's lengths, as far as z bears them out."""
        return np.clip(self.lengths, np.abs(z), max(1, largest(z)))

    def updated(
        self, objective: Any = None, constraint: Any = None, coupling: Any = None
    ) -> LocalProblem:
        if objective is None and constraint is None and coupling is None:
            return self
        share = self.share if coupling is None else CouplingRows(listed(coupling))
        if str(share) != self.structure:
            raise InputError(
                f"dimensions differ: the coupling has the rows {self.structure}, but the new one "
                f"has {share}"
            )
        widths = {"the decision": self.width, "the new coupling's A, in columns,": share.dimension}
        common_dimension(widths)
        own = copy(self.own.updated(objective, constraint))
        own.dimension = self.width
        return DualProblem(own, share).settle(len(self.b))

    def in_own_variables(self) -> LocalProblem:
        return self.own

    def sizes(self) -> Array:
        squares = self.A.squares
        by_row = squares.times(np.ones(self.A.width)) ** 0.5
        by_column = squares.back(np.ones(self.A.height)) ** 0.5
        return np.concatenate([self.own.sizes(), by_row, by_column, np.abs(self.b)])

    def horizons(self) -> list[Array]:
        ends = np.cumsum([len(each.b) for each in self.share.couplings])
        return np.split(np.arange(len(self.b)), ends[:-1])

    def tables(self) -> dict[str, Any]:
        couplings = [
            {"sense": c.sense, "A": c.A, "b": c.b, "base": c.base if c.base.any() else None}
            for c in self.share.couplings
        ]
        tables = self.own.tables() | ({} if self.width else {"constraint": None})
        buses = self.buses and self.buses._asdict()
        return tables | {"names": self.decision_names, "coupling": couplings, "buses": buses}

    def fingerprint(self) -> str:
        from hashlib import sha256

        own = self.own.fingerprint()
        digest = sha256(f"{own[:DECLARED]} {self.share}".encode())
        for value in (self.A.data, self.b):
            digest.update(digested(value))
        return digest.hexdigest()[:DECLARED] + own[DECLARED:]


def posed(
    objective: Any,
    constraint: Any,
    start: ArrayLike,
    coupling: Any,
    dimension: int | None,
    shared: Any = None,
) -> LocalProblem:
    """With a coupling, the first three are of the decision, and `dimension` counts the rows."""
    if is_of_cvxpy(objective):
        from mpi_agents.model.conic import conic_problem

        others = {"constraint": constraint, "start": start, "coupling": coupling, "dim": dimension}
        return conic_problem(objective, shared, others)
    if shared is not None:
        from mpi_agents.model.sharing import IndexedProblem

        if listed(coupling):
            raise InputError("give shared names or a coupling, not both")
        return IndexedProblem(LocalProblem(objective, constraint, start), shared, dimension)
    if not listed(coupling):
        return LocalProblem(objective, constraint, start, dimension)
    return DualProblem(
        LocalProblem(objective, constraint, start), CouplingRows(listed(coupling)), dimension
    )


def is_of_cvxpy(given: Any) -> bool:
    return any(kind.__module__.startswith("cvxpy.") for kind in type(given).__mro__)


def check_same_structure(rows: list[str | None]) -> None:
    """`rows` has each agent's `structure`."""
    for rank in (rank for rank, own in enumerate(rows) if own != rows[0]):
        if "shared names" in (rows[0], rows[rank]):
            has, lacks = (0, rank) if rows[0] == "shared names" else (rank, 0)
            raise InputError(
                f"agent {has} gave shared names, but agent {lacks} did not. An agent that shares "
                "nothing gives an empty dict, or in its file an empty [shared]"
            )
        cure = ". An agent that takes no part gives Coupling(None, zeros, sense)"
        raise InputError(
            f"the agents' couplings differ in the number or sense of their rows: agent 0 has "
            f"{rows[0] or 'none'}, but agent {rank} has {rows[rank] or 'none'}"
            + (cure if None in (rows[0], rows[rank]) else "")
        )

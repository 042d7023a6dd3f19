"""Projection on polyhedra, and the evidence on which one is called empty."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, norm
from mpi_agents.core.errors import InputError
from mpi_agents.model.sets.active_set import project_on_facets
from mpi_agents.model.sets.base import Polyhedral

_FEW_FACETS = 60  # the active-set method adds facets one at a time, with a QR for each
_MOST_CUTS = 2000
_SCALING_ROUNDS = 100


def project_on_polyhedra(v: Array, parts: Sequence[Polyhedral]) -> Array:
    """The active-set method where it is quick and does not jam; else the multiplier method."""
    v = np.array(v, dtype=float)
    if not _violation(v, parts) > 4 * EPSILON * norm(v):
        return v
    if len(v) <= _FEW_FACETS and (x := project_on_facets(v, parts)) is not None:
        return x
    from mpi_agents.numerics.multipliers import exact_prox

    kinks = [kink for part in parts for kink in part.kinks(len(v))]
    x = exact_prox([], kinks, v, 1.0)
    if _violation(x, parts) > 1e-11 * max(norm(x), norm(v)):
        # A linear program has the last word. Its point, if any, is in the set.
        inside = _nearest_by_linear_program(x, parts)
        if inside is None:
            raise InputError("the set is empty: no point meets all of its constraints")
        x = min(x, inside, key=lambda point: _violation(point, parts))
    return x


def _violation(x: Array, parts: Sequence[Polyhedral]) -> float:
    return max(float(normal @ x - bound) for normal, bound in (p.worst_facet(x) for p in parts))


def _nearest_by_linear_program(x: Array, parts: Sequence[Polyhedral]) -> Array | None:
    """The point of the set nearest to x in the l1 norm, by HiGHS; None if it proves there is none.

    Parts with no rows to list give their violated facets one at a time.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    m, unit = len(x), _violation(x, parts)
    rows, room = [sparse.csr_array((0, m))], [np.empty(0)]
    for part in parts:
        for normals, bounds in part.inequalities(m):
            rows.append(sparse.csr_array(normals.data))
            # Rounding in b and in Ax must not be what empties the set.
            slack = 1e-13 * (np.abs(bounds) + normals.sizes().times(np.abs(x)))
            room.append(bounds - normals.times(x) + slack)
    for _ in range(_MOST_CUTS):
        A, b = sparse.vstack(rows, format="csr"), np.concatenate(room)
        heights, columns = _equilibration(A)  # HiGHS drops entries below 1e-9
        A, b = sparse.diags_array(1 / heights) @ A @ sparse.diags_array(1 / columns), b / heights
        reach = -b.min(initial=0.0) or unit
        found = linprog(np.ones(2 * m), sparse.hstack([A, -A]), np.minimum(b / reach, 1e19))
        if found.x is None:
            return None if found.status == 2 else x
        point = x + reach * (found.x[:m] - found.x[m:]) / columns
        cuts = [part.worst_facet(point) for part in parts if not part.inequalities(m)]
        cuts = [cut for cut in cuts if cut[0] @ point - cut[1] > 1e-6 * unit + 1e-13 * norm(point)]
        if not cuts:
            break
        rows += [sparse.csr_array(normal[None]) for normal, _ in cuts]
        room += [np.array([bound - normal @ x]) for normal, bound in cuts]
    return np.asarray(point)


def _equilibration(A: Any) -> tuple[Array, Array]:
    """Divisors for a sparse matrix's rows and columns that bring its entries near 1."""
    rows, columns = A.nonzero()
    logs, across = np.log(np.abs(A.data[A.data != 0])), np.zeros(A.shape[1])

    def means(groups: Array, values: Array, count: int) -> Array:
        sizes = np.bincount(groups, minlength=count).clip(1)
        return np.asarray(np.bincount(groups, values, count) / sizes)

    for _ in range(_SCALING_ROUNDS):
        down = means(rows, logs - across[columns], A.shape[0])
        across = means(columns, logs - down[rows], A.shape[1])
    return np.exp(down), np.exp(across)

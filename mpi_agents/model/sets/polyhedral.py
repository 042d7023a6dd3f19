"""Projection on polyhedra, and the evidence on which one is called empty."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpi_agents.core.arrays import EPSILON, RESIDUE, Array, norm
from mpi_agents.core.errors import InputError
from mpi_agents.model.sets.active_set import project_on_facets
from mpi_agents.model.sets.base import Polyhedral
from mpi_agents.numerics.equilibration import GEOMETRIC, Entries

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
        x = min(x, _nearest_by_linear_program(x, parts), key=lambda z: _violation(z, parts))
    return x


def _violation(x: Array, parts: Sequence[Polyhedral]) -> float:
    return max(float(normal @ x - bound) for normal, bound in (p.worst_facet(x) for p in parts))


def _nearest_by_linear_program(x: Array, parts: Sequence[Polyhedral]) -> Array:
    """The point of the set nearest to x in the l1 norm, by HiGHS; x itself if it finds none.

    Parts with no rows to list give their violated facets one at a time.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    m, unit = len(x), _violation(x, parts)
    blocks = [(A.data, b) for part in parts for A, b in part.inequalities(m)]
    unlisted = [part for part in parts if not part.inequalities(m)]
    for _ in range(_MOST_CUTS):
        A = sparse.vstack(
            [sparse.csr_array((0, m)), *(sparse.csr_array(A) for A, _ in blocks)]
        ).tocsr()
        b = np.concatenate([np.empty(0), *(b for _, b in blocks)])
        # Rounding in b and in Ax must not be what empties the set.
        room = (
            b - A @ x + 1e-13 * (np.abs(b) + abs(A) @ np.abs(x)) + np.abs(b) * (np.abs(b) < RESIDUE)
        )
        heights, columns = _equilibration(A)  # HiGHS drops entries below 1e-9
        A = sparse.diags_array(1 / heights) @ A @ sparse.diags_array(1 / columns)
        reach = -(room / heights).min(initial=0.0) or unit
        room = np.minimum(room / heights / reach, 1e19)
        found = linprog(np.ones(2 * m), sparse.hstack([A, -A]), room)
        if found.x is None:
            if _is_proved_empty(A, room):
                raise InputError("the set is empty: no point meets all of its constraints")
            return x
        point = x + reach * (found.x[:m] - found.x[m:]) / columns
        cuts = [part.worst_facet(point) for part in unlisted]
        cuts = [cut for cut in cuts if cut[0] @ point - cut[1] > 1e-6 * unit + 1e-13 * norm(point)]
        if not cuts:
            break
        blocks += [(normal[None], np.array([bound])) for normal, bound in cuts]
    return np.asarray(point)


def _is_proved_empty(A: Any, b: Array) -> bool:
    """Farkas: weights w ≥ 0 under which the rows of Ax ≤ b add up to 0 ≤ wᵀb < 0.

    HiGHS proposes them, as the multipliers of the least violation; the sums are checked here.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    cost = np.append(np.zeros(A.shape[1]), 1.0)
    bounds = [(None, None)] * A.shape[1] + [(0, None)]
    found = linprog(cost, sparse.hstack([A, -np.ones((len(b), 1))]), b, bounds=bounds)
    if found.x is None:
        return False
    w = np.maximum(-found.ineqlin.marginals, 0.0)
    w[w < 1e-12 * w.max()] = 0.0
    cancels = (np.abs(w @ A) <= 1e-11 * (w @ abs(A))).all()
    return bool(cancels and w @ b < -1e-9 * (w @ np.abs(b)))


def _equilibration(A: Any) -> tuple[Array, Array]:
    """Divisors for a sparse matrix's rows and columns that bring its entries near 1."""
    entries = Entries(np.array([*A.nonzero(), A.data[A.data != 0]]), A.shape)
    factors = entries.column_factors(np.ones(A.shape[1]), [GEOMETRIC] * _SCALING_ROUNDS)
    return entries.heights(factors, GEOMETRIC), 1 / factors

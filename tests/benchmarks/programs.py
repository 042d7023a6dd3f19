"""On every rank: the quadratic programs in a folder of Maros–Mészáros .mat files."""

import sys
from pathlib import Path
from time import perf_counter

import cvxpy as cp
import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.io import loadmat

from mpi_agents import Affine, Box, Polyhedron, Quadratic, solve

comm = MPI.COMM_WORLD


def read(path):
    """min ½ xᵀPx + qᵀx with l ≤ Ax ≤ u, where the last rows of A are the bounds."""
    stored = loadmat(path)
    q, low, high = (stored[name].ravel().astype(float) for name in "qlu")
    low, high = np.where(low <= -9e19, -np.inf, low), np.where(high >= 9e19, np.inf, high)
    return (
        sparse.csr_array(stored["P"], dtype=float),
        q,
        sparse.csr_array(stored["A"], dtype=float),
        low,
        high,
    )


def share(P, q, A, low, high):
    """An equal part of the cost, all the bounds, and one block of the other rows."""
    rows = np.array_split(np.arange(len(low) - len(q)), comm.size)[comm.rank]
    fixed, free = rows[low[rows] == high[rows]], rows[low[rows] != high[rows]]
    sets = [Box(low[-len(q) :], high[-len(q) :]), Affine(A[fixed].toarray(), low[fixed])]
    sets.append(
        Polyhedron(sparse.vstack([A[free], -A[free]]).toarray(), np.append(high[free], -low[free]))
    )
    return Quadratic(P.toarray() / comm.size, q / comm.size), sets


def least_value(P, q, A, low, high):
    x, fixed = cp.Variable(len(q)), low == high
    sides = (-A, -low, ~fixed & (low > -np.inf)), (A, high, ~fixed & (high < np.inf))
    rows = [matrix[kept] @ x <= bounds[kept] for matrix, bounds, kept in sides if kept.any()]
    rows += [A[fixed] @ x == low[fixed]] * int(fixed.any())
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(P)) / 2 + q @ x), rows)
    try:
        return problem.solve("CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10, tol_feas=1e-10)
    except cp.SolverError:
        return problem.solve("CLARABEL")


if __name__ == "__main__":
    for path in sorted(Path(sys.argv[1]).glob("*.mat")):
        program, began = read(path), perf_counter()
        result = solve(*share(*program), time_limit=60)
        if comm.rank == 0:
            seconds, least = perf_counter() - began, least_value(*program)
            error = abs(result.objective - least) / max(1, abs(least))
            print(
                f"{path.stem:9} {result.status:10}{result.steps:7,} steps "
                f"{seconds:5.1f} s; error {error:.0e}; violation {result.violation:.0e}",
                flush=True,
            )
        comm.Barrier()

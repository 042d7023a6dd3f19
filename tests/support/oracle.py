"""Right answers from CVXPY, written from the table of kinds and sharing no code with the package.

A spec is a table as a problem folder holds it: {"kind": "l1", "weight": 0.3}.
"""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy import sparse

from tests.support.polishing import polished


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.array(matrix)


def term(spec, x):
    kind, w, c = spec["kind"], spec.get("weight", 1.0), spec.get("center", 0.0)
    if kind == "constant":
        return cp.Constant(spec["c"])
    if kind == "linear":
        return spec["q"] @ x
    if kind == "quadratic":
        return cp.quad_form(x, cp.psd_wrap(dense(spec["P"]))) / 2 + spec["q"] @ x
    if kind == "l1":
        return cp.sum(cp.multiply(w, cp.abs(x - c)))
    if kind == "l2":
        return w * cp.norm(x - c)
    if kind == "squared_l2":
        return cp.sum(cp.multiply(w, cp.square(x - c))) / 2
    if kind == "softmax":
        A, is_own = dense(spec["A"]), np.eye(spec["classes"])[spec["b"]]
        if not len(A):
            return cp.Constant(0)
        scores = A @ cp.reshape(x, (spec["classes"], A.shape[1]), order="C").T
        own = cp.sum(cp.multiply(is_own, scores), axis=1)
        return cp.sum(cp.multiply(w, cp.log_sum_exp(scores, axis=1) - own))
    score, b = dense(spec["A"]) @ x, np.array(spec["b"])
    margin = cp.multiply(np.where(b > 0, 1, -1), score)
    if kind == "max_affine":
        return w * cp.max(score + b)
    if kind == "least_squares":
        return cp.sum_squares(cp.multiply(np.sqrt(w), score - b)) / 2
    losses = {
        "absolute": lambda: cp.abs(score - b),
        "huber": lambda: cp.huber(score - b, spec["delta"]) / 2,
        "logistic": lambda: cp.logistic(-margin),
        "hinge": lambda: cp.pos(1 - margin),
    }
    return cp.sum(cp.multiply(w, losses[kind]()))


def conditions(spec, x):
    kind = spec["kind"]
    if kind == "box":
        lower, upper = (np.broadcast_to(spec[side], x.shape) for side in ("lower", "upper"))
        low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        sides = (low, -1, lower), (high, 1, upper)
        return [sign * x[at] <= sign * bound[at] for at, sign, bound in sides if len(at)]
    if kind in ("ball", "l1_ball"):
        return [cp.norm(x - spec["center"], 2 if kind == "ball" else 1) <= spec["radius"]]
    if kind == "simplex":
        return [x >= 0, cp.sum(x) == spec["total"]]
    rows = dense(spec["A"]) @ x
    return [rows <= spec["b"] if kind == "polyhedron" else rows == spec["b"]]


def solved(problem, may_have_none=False):
    """The least value, at the tightest tolerance that a solver can finish."""
    names = "tol_gap_abs", "tol_gap_rel", "tol_feas"
    # By default, Clarabel gives up at four digits and calls that almost solved.
    at_the_least = {f"reduced_{name}": 1e-8 for name in names}
    tight = [dict.fromkeys(names, t) | at_the_least for t in (1e-13, 1e-11, 1e-9)]
    # With many exponential cones its own scaling is what fails.
    unscaled = {"equilibrate_enable": False, "warm_start": False} | at_the_least
    for solver, settings in [
        *(("CLARABEL", each) for each in (*tight, {}, unscaled)),
        ("SCS", {"eps": 1e-9}),
    ]:
        with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
            problem.solve(solver, **settings)
            is_proved = may_have_none and problem.status in ("infeasible", "unbounded")
            if problem.status.startswith("optimal") or is_proved:
                return problem.value
    raise AssertionError(f"CVXPY ended as {problem.status}")


def minimise(terms, sets, dimension, units=1.0):
    """The minimiser and the least value. `units` rescales x for the solver.

    The solver's own x can be wrong in the sixth digit. So it is polished, and where that gives
    no proof it is None, which no test can compare with.
    """
    x = cp.multiply(cp.Variable(dimension), units)
    constraints = [row for spec in sets for row in conditions(spec, x)]
    least = solved(cp.Problem(cp.Minimize(sum(term(spec, x) for spec in terms)), constraints))
    specs = [s | {k: dense(s[k]) for k in "AP" if k in s} for s in (*terms, *sets)]
    star = polished(specs, x.value, units)
    return star, least if star is None else value_and_violation([(terms, [])], star)[0]


def answer(agents, dimension):
    """`agents` holds each agent's (terms, sets)."""
    terms, sets = ([spec for agent in agents for spec in agent[k]] for k in (0, 1))
    return minimise(terms, sets, dimension)


def value_and_violation(agents, x):
    point = cp.Constant(x)
    value = sum(term(spec, point).value for terms, _ in agents for spec in terms)
    rows = [row for _, sets in agents for spec in sets for row in conditions(spec, point)]
    return float(value), max((float(np.max(row.violation())) for row in rows), default=0.0)


def rough_answer(agents, dimension, basis=None):
    """Clarabel's x, good for its value alone. It solves for z, where x = basis · z."""
    terms, sets = ([spec for agent in agents for spec in agent[k]] for k in (0, 1))
    z, basis = cp.Variable(dimension), np.eye(dimension) if basis is None else basis
    x = sparse.csr_array(basis) @ z
    rows = [
        row for spec in {id(spec): spec for spec in sets}.values() for row in conditions(spec, x)
    ]

    def in_z(A):
        """With several classes, the basis has one block for each."""
        return dense(A) @ basis[: A.shape[1], : A.shape[1]]

    values = [term(s | {"A": in_z(s["A"])}, z) if "A" in s else term(s, x) for s in terms]
    solved(cp.Problem(cp.Minimize(sum(values)), rows))
    return x.value


def distance_to_sets(agents, x):
    """The largest violation of one condition, as a length."""
    distances = [0.0]
    for spec in (spec for _, sets in agents for spec in sets):
        lengths = np.linalg.norm(dense(spec["A"]), axis=1) if "A" in spec else np.ones(1)
        misses = (
            row.violation() / np.where(lengths > 0, lengths, 1)
            for row in conditions(spec, cp.Constant(x))
        )
        distances += map(np.max, misses)
    return float(max(distances))

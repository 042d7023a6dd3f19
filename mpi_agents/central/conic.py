"""Solve a CVXPY problem by Clarabel, and believe nothing that it says untested.

It takes a huge limit for a sign that the cost falls without end, and a huge cost for one that no
point is feasible. And it calls a point optimal that is only so among its largest numbers.
"""

from collections.abc import Callable
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from mpi_agents.core.arrays import Array, largest
from mpi_agents.local.constants import APART, PASSES
from mpi_agents.local.lengths import is_plausible, known


class Units(NamedTuple):
    entries: Array
    rows: Array
    cost: float


class Fit(NamedTuple):
    """How near a point and its multipliers are to optimal."""

    value: float
    gap: float  # to the least value, if the dual residual is 0
    unsettled: float  # what the dual residual could gain, if none of it cancelled
    imbalance: float  # the relative dual residual, in entries that have a linear cost


class ConeProgram(NamedTuple):
    """Minimise ½ xᵀPx + cᵀx, with b − Ax in a product of cones."""

    P: Any
    c: Array
    A: Any
    b: Array
    cone: Array  # the number of each row's
    is_inequality: Array  # whether that is the numbers from 0 up

    def within(self, units: Units) -> "ConeProgram":
        D = sparse.diags_array(units.entries)
        E = sparse.diags_array(1 / units.rows)
        P = D @ self.P @ D / units.cost
        c = D @ self.c / units.cost
        return self._replace(P=P.tocsc(), c=c, A=(E @ self.A @ D).tocsc(), b=E @ self.b)

    def given_units(self) -> Units:
        return Units(np.ones(len(self.c)), np.ones(len(self.b)), 1.0)

    def even_units(self, reach: float = 1.0, price: float = 1.0) -> Units:
        """Units in which no number is huge, so that far limits and dear entries all but vanish.

        `reach` and `price` multiply the sizes expected of the answer and of its multipliers.
        """
        matrices = self._replace(c=0 * self.c, b=0 * self.b)
        units = matrices._equilibrated(self.given_units())
        even = self.within(units)
        demands = np.where(self.is_inequality, even.b.clip(max=0), even.b)
        slopes = np.abs(even.c)
        length = reach * max(1, largest(demands) / APART)
        slope = min(largest(slopes), price * largest(slopes[is_plausible(slopes)])) or price
        return self._equilibrated(
            Units(length * units.entries, length * units.rows, length * slope)
        )

    def _equilibrated(self, units: Units) -> Units:
        """Ruiz's method, in which a cost counts in its column and a limit in its row."""
        for _ in range(PASSES):
            even = self.within(units)
            A = even.A.tocoo()
            P = even.P.tocoo()
            columns = np.abs(even.c)
            cones = np.zeros(len(even.b))
            np.maximum.at(columns, np.append(A.col, P.col), np.abs(np.append(A.data, P.data)))
            np.maximum.at(cones, self.cone[A.row], np.abs(A.data))
            rows = np.maximum(cones[self.cone], self.is_inequality * even.b)
            units = units._replace(
                entries=units.entries / np.sqrt(known(columns, 1.0)),
                rows=units.rows * np.sqrt(known(rows, 1.0)),
            )
        return units

    def fit(self, x: Array, y: Array) -> Fit:
        """No choice of units hides an error from this, as it can from the solver's tolerances."""
        P, c, A, b, cone, _ = self
        dual_residual = P @ x + c + A.T @ y
        sizes = abs(P) @ abs(x) + abs(c) + abs(A.T) @ abs(y)
        gap = np.abs(np.bincount(cone, y * (b - A @ x))).sum() + abs(dual_residual @ x)
        imbalance = largest(dual_residual[c != 0] / sizes[c != 0])
        return Fit(x @ P @ x / 2 + c @ x, gap, abs(dual_residual) @ abs(x), imbalance)


GAP = 1e-6  # of the least value
_GAP_OF_A_STAKE = 1e-4  # of the smallest agent's
_IMBALANCE = 1e-3  # an entry that the solver has overlooked has about 1
_WIDENINGS = 6  # each by APART, which takes in 1e20
_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
# What Clarabel calls almost solved is by default only good to four digits.
_AT_THE_LEAST = {f"reduced_{name}": 1e-8 for name in (*_TOLERANCES, "tol_infeas_rel")}
_SETTINGS = [
    dict.fromkeys(_TOLERANCES, tol) | _AT_THE_LEAST | {"equilibrate_enable": rescales}
    for tol, rescales in product((1e-13, 1e-11, 1e-8), (True, False))
]
_STATUSES = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


@np.errstate(all="ignore")
def solved(value: Any, constraints: list[Any], stake: Callable[[], float] = lambda: np.inf) -> str:
    """optimal, infeasible, unbounded, or failed. The first sets the variables and multipliers.

    `stake` gives the smallest agent's, at the point that is set.
    """
    solver = _Solver(cp.Problem(cp.Minimize(value), constraints), stake)
    reach = 1.0
    price = 1.0
    status = solver.attempt(solver.program.even_units())
    if status != "optimal" and (cause := solver.why_there_is_no_answer()):
        return cause
    for _ in range(_WIDENINGS):
        if status == "unbounded":  # so a far limit binds
            reach *= APART
        elif status == "infeasible":  # so a dear entry is needed
            price *= APART
        else:
            break
        status = solver.attempt(solver.program.even_units(reach, price))
    is_solved = status == "optimal" or solver.attempt(solver.program.given_units()) == "optimal"
    return "optimal" if is_solved else "failed"


class _Solver:
    def __init__(self, problem: Any, stake: Callable[[], float]) -> None:
        self._stake = stake
        self._problem = problem
        self._ceiling = np.inf
        self._data, self._chain, self._inverse = problem.get_problem_data(
            "CLARABEL", solver_opts={}
        )
        A, b, c, dims = (self._data[name] for name in ("A", "b", "c", "dims"))
        sizes = [1] * (dims.zero + dims.nonneg) + dims.soc + [3] * dims.exp
        cone = np.repeat(np.arange(len(sizes)), sizes)
        is_inequality = (dims.zero <= cone) & (cone < dims.zero + dims.nonneg)
        P = sparse.csc_array(self._data.get("P", (len(c), len(c))))
        self.program = ConeProgram(P, c, sparse.csc_array(A), b, cone, is_inequality)

    def attempt(self, units: Units) -> str:
        """Only optimal is tested here. The other statuses are hints."""
        program = self.program.within(units)
        status = "failed"
        for settings in _SETTINGS:
            said, x, y = self._run(program, settings)
            if said in ("infeasible", "unbounded"):
                return said
            if said == "failed":
                continue
            value, gap, unsettled, imbalance = program.fit(x, y)
            value = units.cost * value
            gap = units.cost * gap
            is_slack = program.is_inequality & (program.b - program.A @ x > y)
            self._set(units.entries * x, units.cost / units.rows * y * ~is_slack, value)
            is_least = self._is_least(value, gap, min(1, units.cost))
            is_least &= units.cost * unsettled + gap < _GAP_OF_A_STAKE * self._stake()
            if imbalance > _IMBALANCE:  # the cost falls along an entry, for all that we know
                status = "unbounded"
            elif is_least:
                return "optimal"
        return status

    def why_there_is_no_answer(self) -> str | None:
        """Costs have no say in whether a point is feasible, nor limits in whether a ray is free."""
        program = self.program
        sets = program._replace(P=0 * program.P, c=0 * program.c)
        identity = sparse.eye_array(len(program.c), format="csc")
        nearest_point = self._verdict(sets.within(sets.even_units())._replace(P=identity))
        if nearest_point != "optimal" or not program.c.any():
            return "infeasible" if nearest_point == "infeasible" else None
        rays = program._replace(b=0 * program.b)
        is_endless = self._verdict(rays.within(rays.even_units(price=np.inf))) == "unbounded"
        return "unbounded" if is_endless else None

    def _verdict(self, program: ConeProgram) -> str:
        statuses = (self._run(program, settings)[0] for settings in _SETTINGS)
        return next((status for status in statuses if status != "failed"), "failed")

    def _run(self, program: ConeProgram, settings: dict[str, Any]) -> tuple[str, Array, Array]:
        data = self._data | program._asdict()
        found = self._chain.solve_via_data(self._problem, data, solver_opts=settings)
        status = _STATUSES.get(str(found.status).removeprefix("Almost"), "failed")
        return status, np.array(found.x), np.array(found.z)

    def _set(self, x: Array, y: Array, value: float) -> None:
        """In the form of Clarabel's own answer, which is read-only."""
        found = SimpleNamespace(
            status="Solved", x=x, z=y, obj_val=value, solve_time=0, iterations=0
        )
        self._problem.unpack_results(found, self._chain, self._inverse)

    def _is_least(self, value: float, gap: float, floor: float) -> bool:
        """The point now set must cost what the solver thinks, and no more than earlier ones."""
        cost = self._problem.value
        claimed = self._problem.solution.opt_val
        self._ceiling = min(self._ceiling, cost + gap)
        doubt = max(gap, abs(cost - claimed), cost - self._ceiling)
        return bool(doubt < GAP * max(abs(value), abs(cost), floor))

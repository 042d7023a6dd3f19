"""Solve one cone program many times, by direct calls of SCS from the last answer.

An interior-point method cannot start warm, and its answers on curved cones are too noisy to learn
a penalty parameter from. So Clarabel is called only where SCS does not finish.
"""

import signal
from contextlib import redirect_stdout
from io import StringIO
from typing import Any

import numpy as np
import scs
from scipy import sparse

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.state import Stateful, keys
from mpi_agents.numerics import cones
from mpi_agents.numerics.cones import Point, Program
from mpi_agents.numerics.units import SLACK, lengths_near

Found = dict[str, Any]  # as SCS gives it
_ACCURACY = 1e-12
_GOOD = 1e-10  # with this error, SCS need not have finished
_REVIEW_EVERY = 20  # solves; then the units are held against the last answer
_OFF = 16.0  # the factor by which they may be off
_WIDER = 1e3  # if a solver sees no answer, it may lie so much further out, or cost so much more
_TRIES = 4
_WARY = 20  # solves that go straight to the thorough settings, once the quick ones have failed
_THOROUGH = {
    "linear_solver": "qdldl",
    "eps_abs": _ACCURACY,
    "eps_rel": _ACCURACY,
    "eps_infeas": 1e-10,
    "max_iters": 2000,
    "verbose": False,
}
# With these, SCS keeps its factors from one solve to the next, and no state but its `scale`.
_QUICK = _THOROUGH | {
    "normalize": False,
    "adaptive_diag_scale": False,
    "acceleration_lookback": 0,
    "max_iters": 400,
}
_CLAIMS = {
    scs.INFEASIBLE: "infeasible",
    scs.UNBOUNDED: "unbounded",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}


class ConeSolver(Stateful):
    """Adds dualᵀd + ½ dᵀTd to the program's cost, where d = z[places] − x.

    It solves for d in place of those entries, so that a large T does not drown the dual. Its
    units follow the answers, so its tolerances are relative to those.
    """

    saved = keys(z="z", y="y", s="s", x="x", entries="entries", cost="cost", scale="scale")
    saved |= keys(solves="solves", wary_until="wary_until", review_at="review_at")

    def __init__(self, program: Program, places: Array, lengths: Array, cost: float) -> None:
        """`lengths` are those expected of z. `cost` is the unit if the program has none."""
        self._program = program
        self._places = places
        self._lengths = lengths
        self._usual_cost = cost
        self._ties = program.A[:, places].indices  # each of those columns has one entry
        self.z = np.zeros(len(lengths))  # the last answer, in the units and with d
        self.y, self.s = np.zeros((2, len(program.b)))
        self.x = np.zeros(len(places))
        self.entries = lengths
        self.cost = program.coefficients.cost_over(lengths) or cost
        self.scale = 0.1  # SCS's own penalty parameter
        self.solves = self.wary_until = 0
        self.review_at = 1
        self.iterations = 0  # that found the last answer
        self.is_rough = False  # it is only the best that the solvers could do
        self.claim = ""  # infeasible or unbounded, if the last solve has proved that
        self._T = np.zeros(len(places))
        self._is_weighted = np.empty((0, 0), bool)
        self.restored()

    def restored(self) -> None:
        """Put the program into the present units."""
        program = self._program
        self._units = entries, cost, _, into, _ = program.units(self.entries, self.cost)
        self._A = _scaled(sparse.csc_array(into @ program.A), np.ones(len(program.b)), entries)
        self._own_P = sparse.triu(_scaled(program.P, entries / cost, entries), format="coo")
        self._scale_vectors()
        self._shared_entries = entries[self._places]
        self._per_dual = self._shared_entries / cost
        self._per_x = self._A[:, self._places].data / self._shared_entries
        self._scs: Any = None

    def _scale_vectors(self) -> None:
        self._own_b = self._units.into @ self._program.b
        self._own_c = self._program.c * self._units.entries / self._units.cost

    def follow(self, program: Program, lengths: Array, cost: float) -> None:
        """Go on to a program of the same shape. SCS keeps its factors if the matrices stay."""
        has_same_matrices = program.A is self._program.A
        self._program = program
        self._lengths = lengths
        self._usual_cost = cost
        self.review_at = self.solves + 1
        self.wary_until = 0
        self.claim = ""
        self._scale_vectors()
        if not (has_same_matrices and largest(self._own_b) <= _OFF):
            self._is_weighted = np.empty((0, 0), bool)
            self.restored()

    def set_weight(self, T: Array) -> None:
        self._T = T
        self._scs = None

    def point(self) -> Point:
        """The last answer."""
        _, cost, _, into, back = self._units
        return Point(self.variables, cost * self.y @ into, back @ self.s)

    @property
    def variables(self) -> Array:
        """z of the last answer."""
        z: Array = self.z * self.entries
        z[self._places] += self.x
        return z

    def solve(self, x: Array, dual: Array) -> Array | None:
        """Give d, or None if the solvers fail. The last answer then stays."""
        if self.solves >= self.review_at:
            self._review(dual)
        self.solves += 1
        self.z[self._places] += (self.x - x) / self._shared_entries
        self.x = x
        self._pose(dual)
        self.is_rough = False
        if not (found := self._quickly() or self._thoroughly(dual)):
            return None
        self.z = found["x"]
        self.y = found["y"]
        self.s = found["s"]
        self.iterations = found["info"]["iter"]
        d: Array = self.z[self._places] * self._shared_entries
        return d

    def error(self, gradient: Array) -> tuple[float, float]:
        """Of the last answer, if the added cost has this gradient there; and its unit of cost."""
        point = self.point()
        whole = np.zeros(len(point.z))
        whole[self._places] = gradient
        units = self._program.units(*self._sizes(point.z, gradient))
        return self._program.error(point, whole, units), units.cost

    def _sizes(self, z: Array, dual: Array) -> tuple[Array, float]:
        numbers = self._program.coefficients
        lengths = lengths_near(z, self._lengths)
        own = numbers.cost_near(z, lengths) or self._usual_cost
        cost = max(own, largest(dual * lengths[self._places]))
        # A costly entry that is not used must not loosen the tolerance of the others.
        costliness = numbers.costs(lengths) / cost
        return np.maximum(lengths / np.maximum(costliness / _OFF, 1), np.abs(z)), cost

    def _review(self, dual: Array) -> None:
        self.review_at = self.solves + _REVIEW_EVERY
        entries, cost = self._sizes(self.variables, dual)
        if largest(np.log(np.append(entries / self.entries, cost / self.cost))) > np.log(_OFF):
            self._change_units(entries, cost)

    def _change_units(self, entries: Array, cost: float) -> None:
        _, y, s = self.point()
        self.z = self.z * self.entries / entries
        self.entries = entries
        self.cost = cost
        self.restored()
        self.y = y @ self._units.back / cost
        self.s = self._units.into @ s

    def _pose(self, dual: Array) -> None:
        self._b = self._own_b.copy()
        self._c = self._own_c.copy()
        self._b[self._ties] -= self._per_x * self.x
        self._c[self._places] += self._per_dual * dual
        if self._scs is None:
            self._add_weight()

    def _new_scs(self, **settings: Any) -> Any:
        data = {"P": self._P, "c": self._c, "A": self._A, "b": self._b}
        return scs.SCS(data, self._program.cones, **settings)

    def _quickly(self) -> Found | None:
        if self.solves < self.wary_until:
            return None
        self._scs = self._scs or self._new_scs(scale=self.scale, **_QUICK)
        self._scs.update(self._b, self._c)
        found = _solved(self._scs, self.z, self.y, self.s)
        if found["info"]["status_val"] == scs.SOLVED:
            self.scale = found["info"]["scale"]
            return found
        self._scs = None
        self.wary_until = self.solves + _WARY
        return None

    def _add_weight(self) -> None:
        """Make the upper triangle of P, with T."""
        T = self._T
        own = self._own_P
        if not np.array_equal(T != 0, self._is_weighted):  # else the pattern serves again
            self._is_weighted = T != 0
            self._pairs = i, j = np.triu(T).nonzero() if T.ndim == 2 else 2 * T.nonzero()
            rows = np.append(own.row, self._places[i])
            columns = np.append(own.col, self._places[j])
            self._P = sparse.csc_array((np.ones(len(rows)), (rows, columns)), own.shape)
            self._slots = np.unique(len(self.z) * columns + rows, return_inverse=True)[1]
        i, j = self._pairs
        weights = T[(i, j)[: T.ndim]] * self._per_dual[i] * self._shared_entries[j]
        self._P.data = np.bincount(self._slots, np.append(own.data, weights)).astype(float)

    def _thoroughly(self, dual: Array) -> Found | None:
        """The best answer that both solvers give, in other units if need be."""
        self.claim = ""
        first = self.entries, self.cost
        for _ in range(_TRIES):
            found = _solved(self._new_scs(**_THOROUGH), self.z, self.y, self.s)
            if found["info"]["status_val"] == scs.SOLVED or _residual(found) < _GOOD:
                return found
            claim, other = self._by_clarabel()
            claims = (claim, other), (_CLAIMS.get(found["info"]["status_val"], ""), found)
            self.claim = next((each for each, proof in claims if self._is_proved(each, proof)), "")
            if self.claim:
                break
            if not claim and _residual(other) < np.inf:
                refined = _solved(self._new_scs(**_THOROUGH), other["x"], other["y"], other["s"])
                self.review_at = 0  # the units may be at fault
                best = min(found, other, refined, key=_residual)
                self.is_rough = _residual(best) > SLACK
                return best
            self._change_units(_WIDER * self.entries, _WIDER * self.cost)
            self._pose(dual)
        self._change_units(*first)
        return None

    def _is_proved(self, claim: str, proof: Found) -> bool:
        units = self._units
        if claim == "infeasible":
            return self._program.is_proved_empty(proof["y"] @ units.into, units)
        if claim == "unbounded":
            ray = proof["x"] * units.entries
            ray[self._places] = 0.0  # T stops every move of those
            slope, size = self._program.slope_along(
                ray, SLACK * largest(proof["x"]) * units.entries
            )
            return slope < -10 * SLACK * size
        return False

    def _by_clarabel(self) -> tuple[str, Found]:
        """Its claim, if it sees no answer; and its point, in the form of SCS's."""
        import clarabel

        program = self._program
        kinds = [clarabel.ZeroConeT(program.cones[cones.ZERO])]
        kinds.append(clarabel.NonnegativeConeT(program.cones[cones.NONNEGATIVE]))
        makers = {
            cones.SECOND_ORDER: clarabel.SecondOrderConeT,
            cones.SEMIDEFINITE: clarabel.PSDTriangleConeT,
            cones.EXPONENTIAL: lambda _: clarabel.ExponentialConeT(),
            cones.POWER: clarabel.PowerConeT,
        }
        order = np.arange(len(program.b))
        for kind, rows, parameter in program.curved:
            kinds.append(makers[kind](parameter))
            if kind == cones.SEMIDEFINITE:  # the two go through a triangle in different orders
                order[rows] = rows.start + np.lexsort(np.triu_indices(parameter))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _ACCURACY
        data = self._P, self._c, sparse.csc_array(self._A[order]), self._b[order]
        found = clarabel.DefaultSolver(*data, kinds, settings).solve()
        y, s = np.array([found.z, found.s])[:, order.argsort()]
        info = {"res_pri": found.r_prim, "res_dual": found.r_dual, "iter": found.iterations}
        info["gap"] = abs(found.obj_val - found.obj_val_dual)
        claim = _CLAIMS.get(str(found.status).removeprefix("Almost"), "")
        return claim, {"x": np.array(found.x), "y": y, "s": s, "info": info}


def _solved(solver: Any, z: Array, y: Array, s: Array) -> Found:
    with redirect_stdout(StringIO()):  # SCS warns of an unfinished solve, even if it is not verbose
        found: Found = solver.solve(True, z, y, s)
    if found["info"]["status_val"] == scs.SIGINT:  # SCS has caught what was meant for the job
        signal.raise_signal(signal.SIGINT)
        return _solved(solver, z, y, s)
    return found


def _residual(found: Found) -> float:
    parts = [found["info"][name] for name in ("res_pri", "res_dual", "gap")]
    is_finite = all(np.isfinite(each).all() for each in (parts, found["x"], found["y"]))
    return float(max(parts)) if is_finite else np.inf


def _scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    scaled = matrix.copy()
    scaled.data *= rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    return scaled

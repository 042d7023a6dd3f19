"""An agent's CVXPY problem, compiled once to a cone program."""

import warnings
from copy import copy
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, gist, located
from mpi_agents.model.sharing import SharedProblem, in_order
from mpi_agents.numerics import cones
from mpi_agents.numerics.matrices import Matrix, digested
from mpi_agents.numerics.units import Coefficients

# Entries of the parameters times those of the variables. To compile a larger map from the first
# to the program takes CVXPY seconds, and to compile with fixed values only milliseconds.
_LARGEST_MAP = 1e7


class ConicProblem(SharedProblem):
    """z holds the user's variables, those that CVXPY adds, and a copy of each shared expression."""

    def __init__(self, problem: Any, shared: Any) -> None:
        expressions = in_order(shared)
        for name, expression in expressions.items():
            with located(f"shared {name!r}"):
                _check_shared(expression)
        super().__init__({name: tuple(map(int, each.shape)) for name, each in expressions.items()})
        self._given = problem

        x = cp.Variable(len(self.start))
        entries = [cp.reshape(each, (each.size,), order="C") for each in expressions.values()]
        tie = x == (cp.hstack(entries) if entries else 0)
        self._whole = whole = cp.Problem(problem.objective, [*problem.constraints, tie])
        self._copy_of_shared = x
        self._variables = _by_name([each for each in whole.variables() if each is not x])
        self._parameters = whole.parameters()
        sizes = (sum(each.size for each in kind) for kind in (self._parameters, whole.variables()))
        self._is_compiled_anew = prod(sizes) > _LARGEST_MAP
        _check_solvable(whole, self._variables)
        self._read()

    def _read(self, like: cones.Program | None = None) -> None:
        """With the parameters as they now are. As a rule, CVXPY compiles only the first time."""
        if unset := [each.name() for each in self._parameters if each.value is None]:
            raise InputError(f"the parameter {abridged(map(repr, unset))} has no value")
        self._values = [_dense(each.value) for each in self._parameters]
        try:
            with warnings.catch_warnings(action="ignore"):  # they are about the speed of compiling
                found = self._whole.get_problem_data("SCS", ignore_dpp=self._is_compiled_anew)
        except (cp.SolverError, cp.DCPError, ValueError) as error:
            raise InputError(f"CVXPY cannot compile the problem: {gist(error)}") from None
        data, self._chain, self._inverse = found
        x = self._copy_of_shared
        self.places = data["param_prob"].var_id_to_col[x.id] + np.arange(x.size)
        self.program = _program(data, like)
        self.is_piecewise_quadratic = self.program.linear_rows == len(self.program.b)
        self._offset = float(self._inverse[-1]["offset"])
        has_cost = self.program.c.any() or self.program.P.nnz or self._offset
        self.sign = (1 if isinstance(self._given.objective, cp.Minimize) else -1) * bool(has_cost)

    def updated(
        self, objective: Any = None, constraint: Any = None, coupling: Any = None
    ) -> "ConicProblem":
        if not (objective is None and constraint is None and coupling is None):
            raise InputError("a CVXPY problem takes no update: set the values of its parameters")
        if not self.is_outdated:
            return self
        new = copy(self)
        new._read(like=self.program)
        if (new.program.A.shape, new.program.cones) != (self.program.A.shape, self.program.cones):
            raise InputError("dimensions differ: with these parameters, CVXPY finds other cones")
        return new

    @property
    def is_outdated(self) -> bool:  # type: ignore[override]
        pairs = zip(self._parameters, self._values, strict=True)
        return not all(np.array_equal(_dense(each.value), value) for each, value in pairs)

    @property
    def users_parts(self) -> list[Any]:
        return []

    def cost_scale(self) -> float:
        return float(self.program.P.trace() or np.abs(self.program.c).sum())

    @property
    def coefficients(self) -> Coefficients:
        return self.program.coefficients

    def cost(self, z: Array) -> float:
        return float(z @ (self.program.P @ z) / 2 + self.program.c @ z + self._offset)

    def variables(self, z: Array) -> dict[str, Array]:
        values = self.solution(z, np.zeros(len(self.program.b))).primal_vars
        return {
            name: np.reshape(_dense(values[each.id]), each.shape)
            for name, each in self._variables.items()
        }

    def solution(self, z: Array, y: Array) -> Any:
        """In CVXPY's terms: the values of variables and multipliers, by their ids."""
        info = {"status_val": 1, "pobj": 0.0, "solve_time": 0, "setup_time": 0, "iter": 0}
        return self._chain.invert({"x": z, "y": y, "s": y, "info": info}, self._inverse)

    def hand_back(self, variables: dict[str, Array] | None, is_optimal: bool) -> None:
        values = [*variables.values()] if variables else [None] * len(self._variables)
        for variable, value in zip(self._variables.values(), values, strict=True):
            variable.save_value(value if value is None else value.copy())
        found = {variable.id: variable.value for variable in self._variables.values()}
        self._given.unpack(Solution(cp.OPTIMAL if is_optimal else cp.USER_LIMIT, 0, found, {}, {}))

    def without_cost(self) -> "ConicProblem":
        free = copy(self)
        free.program = self.program.without_cost()
        return free

    def fingerprint(self) -> str:
        program = self.program
        numbers = program.P, program.c, program.A, program.b, self._offset
        return self._digest(repr(program.cones).encode(), *map(digested, numbers))


def conic_problem(problem: Any, shared: Any, others: dict[str, Any]) -> ConicProblem:
    """`others` has what the user gave beside them, by the names of those arguments."""
    if not isinstance(problem, cp.Problem):
        raise InputError(f"give a whole cvxpy.Problem, and not its {type(problem).__name__}")
    if shared is None:
        raise InputError("a CVXPY problem needs shared={name: expression}, to say what must agree")
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(f"a CVXPY problem takes no {name}")
    return ConicProblem(problem, shared)


def _program(data: dict[str, Any], like: cones.Program | None) -> cones.Program:
    """A limit that is infinite binds nothing, and becomes the row 0 ≤ 1."""
    A, b, c = (data[name] for name in "Abc")
    P = (len(c), len(c)) if data.get("P") is None else data["P"]
    given = dims_to_solver_dict(data["dims"])
    kinds = {kind: np.asarray(given[kind]).tolist() for kind in cones.KINDS}
    is_idle = np.zeros(len(b), bool)
    inequalities = slice(kinds[cones.ZERO], kinds[cones.ZERO] + kinds[cones.NONNEGATIVE])
    is_idle[inequalities] = b[inequalities] == np.inf
    A = Matrix(A.tocsr()).scaled(1.0 * ~is_idle).data
    numbers = P, c, A, np.where(is_idle, 1.0, b), kinds
    program = like.changed(*numbers) if like else cones.Program(*numbers)
    if not all(np.isfinite(part).all() for part in (program.P.data, c, A.data, program.b)):
        raise InputError("the CVXPY problem holds a number that is NaN or infinite")
    return program


def _check_shared(expression: Any) -> None:
    if not isinstance(expression, cp.Expression):
        raise InputError(f"must be a CVXPY expression, not {type(expression).__name__}")
    if not expression.is_affine():
        raise InputError("must be affine. Share a new variable that bounds it instead")
    if expression.is_complex():
        raise InputError("is complex. Share cp.real and cp.imag of it under two names")
    if not expression.size:
        raise InputError("has no entries")


def _check_solvable(problem: Any, variables: dict[str, Any]) -> None:
    whole = [n for n, v in variables.items() if v.attributes["boolean"] or v.attributes["integer"]]
    if whole:
        raise InputError(
            f"the variable {abridged(map(repr, whole))} is integer, so the problem is not convex"
        )
    for part in (part for part in (problem.objective, *problem.constraints) if not part.is_dcp()):
        what = "objective" if part is problem.objective else "constraint"
        raise InputError(
            f"the problem is not convex by CVXPY's rules (DCP), in the {what} "
            f"{' '.join(str(part).split())[:200]}"
        )


def _by_name(variables: list[Any]) -> dict[str, Any]:
    """Those that have one name are numbered."""
    named: dict[str, Any] = {}
    for variable in variables:
        name = variable.name()
        count = 1
        while name in named:
            count += 1
            name = f"{variable.name()}#{count}"
        named[name] = variable
    return named


def _dense(value: Any) -> Array:
    return np.array(value.toarray() if hasattr(value, "toarray") else value)

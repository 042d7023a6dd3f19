"""What kind of problem an agent holds."""

from collections.abc import Sequence

from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import L1, SmoothTerm, Term
from mpi_agents.model.terms.base import as_smooth
from mpi_agents.numerics.curvature import Curvature


def hessian_bounds(terms: Sequence[Term]) -> list[Curvature]:
    """Bounds on the Hessians of those terms that are taken by their gradient."""
    return [as_smooth(t).hessian_bound() for t in terms if t.is_smooth and t.kink() is None]


def are_quadratic(terms: Sequence[Term]) -> bool:
    return all(isinstance(term, SmoothTerm) and term.is_quadratic for term in terms)


def are_diagonal(terms: Sequence[Term]) -> bool:
    """Whether all are quadratics with diagonal Hessians."""
    return are_quadratic(terms) and all(part.is_diagonal for part in hessian_bounds(terms))


def kinked_terms(problem: LocalProblem) -> list[Term]:
    return [term for term in problem.objective.parts if term.kink() is not None]


def unkinked_terms(problem: LocalProblem) -> list[Term]:
    return [term for term in problem.objective.parts if term.kink() is None]


def is_separable(problem: LocalProblem) -> bool:
    """Whether all that is not smooth is a box and at most one l1 term."""
    kinked = kinked_terms(problem)
    simple = len(kinked) <= 1 and all(isinstance(term, L1) for term in kinked)
    return simple and isinstance(problem.constraint, Box)


def traits(problem: LocalProblem) -> dict[str, bool]:
    """Each holds of the whole problem if it holds for one agent."""
    terms, omega = problem.objective.parts, problem.constraint
    smooth = unkinked_terms(problem)
    return {
        "entangled": not is_separable(problem),
        "coupled": not are_diagonal(smooth),
        "bending": not are_quadratic([term for term in smooth if isinstance(term, SmoothTerm)]),
        "rough": any(term.is_rough for term in terms),
        "given lipschitz": any(term.lipschitz is not None for term in terms),
        "kinked": not all(term.is_smooth for term in terms),
        "sets": not (isinstance(omega, Box) and omega.is_whole_space),
        "other sets": not isinstance(omega, Box),
        "unbounded": not all(term.is_bounded_below for term in terms),
    }

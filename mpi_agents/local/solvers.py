"""Build an agent's local step, by the means that were chosen."""

from enum import Enum, auto

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.constants import MARGIN
from mpi_agents.local.preconditioner import Preconditioner, is_small
from mpi_agents.local.steps import (
    LocalStep,
    ProjectedStep,
    QuadraticStep,
    SeparableStep,
    Setting,
    Work,
)
from mpi_agents.model.problem import (
    LocalProblem,
    are_diagonal,
    are_quadratic,
    hessian_bounds,
    is_separable,
    kinked_terms,
    unkinked_terms,
)
from mpi_agents.model.terms import SmoothTerm, Term


class Smooth(Enum):
    """How a method wants the smooth terms of f_i taken."""

    INSIDE = auto()  # minimised with the rest
    EITHER = auto()  # the same, or by their gradient with a margin on T where that is as good
    BY_GRADIENT = auto()  # by their gradient at x; the method sees to it that T is large enough
    LEFT_OUT = auto()  # the method puts their gradient into the force itself


def local_step(
    problem: LocalProblem,
    work: Work,
    smooth: Smooth,
    solver: str,
    preconditioner: Preconditioner,
    axes: int,
    exact: bool,
    length: float | None = None,
) -> LocalStep:
    """The step for a T with 0, 1 or 2 `axes`. Unless `exact`, it may be a little off."""
    unkinked = unkinked_terms(problem)
    has_formula = is_separable(problem) and axes < 2
    inside: list[Term] = []
    margin = np.zeros(())
    if smooth in (Smooth.INSIDE, Smooth.EITHER):
        will_do = are_diagonal(unkinked) or (smooth is Smooth.EITHER and not exact)
        if not (has_formula and solver == "gradient" and will_do):
            inside = [term for term in unkinked if isinstance(term, SmoothTerm)]
            has_formula = False
        linearised = [term for term in unkinked if term not in inside]
        margin = _margin(linearised, preconditioner, len(problem.start))
    else:
        linearised = unkinked if smooth is Smooth.BY_GRADIENT else []
    setting = Setting(problem, work, inside, linearised, margin, length)

    if has_formula:
        return (QuadraticStep if QuadraticStep.suits(setting) else SeparableStep)(setting)
    is_smooth = not kinked_terms(problem)
    if axes == 0 and is_smooth and not inside and not problem.is_changed:
        return ProjectedStep(setting)
    is_large = solver == "stored" or (solver == "gradient" and not is_small(len(problem.start)))
    is_linear = is_smooth and are_quadratic(inside) and not problem.constraint.kinks(1)
    if not exact and is_separable(problem) and (is_large or is_linear):
        from mpi_agents.local.newton import StoredStep

        return StoredStep(setting)
    from mpi_agents.local.newton import MultiplierStep

    return MultiplierStep(setting, exact)


def _margin(linearised: list[Term], preconditioner: Preconditioner, m: int) -> Array:
    """A diagonal Hessian is its own margin: the gradient step is then the exact argmin."""
    bounds = hessian_bounds(linearised)
    if are_diagonal(linearised):
        return np.asarray(sum(part.diagonal() for part in bounds), dtype=float)
    preconditioner = Preconditioner(1.0) if preconditioner.is_full else preconditioner
    return np.asarray(
        MARGIN * preconditioner.relative_spectrum(bounds, m)[1] * preconditioner.matrix
    )

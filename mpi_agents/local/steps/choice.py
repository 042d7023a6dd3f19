"""Build an agent's local step, by the means that were chosen."""

from enum import Enum, auto

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.work import Work
from mpi_agents.local.constants import EXACT, MARGIN
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.steps.base import LocalStep, Setting, are_diagonal, hessian_bounds
from mpi_agents.local.steps.closed_form import (
    ProjectedStep,
    QuadraticStep,
    RepeatedStep,
    SeparableStep,
    is_separable,
    kinked_terms,
)
from mpi_agents.model.problem import LocalProblem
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
    *,
    means: str,
    metric: Metric,
    axes: int,
    exact: bool,
    length: float | None = None,
) -> LocalStep:
    """The step for a T with 0, 1 or 2 `axes`. Unless `exact`, it may be a little off."""
    unkinked = [term for term in problem.objective.parts if term.kink() is None]
    has_formula = is_separable(problem) and axes < 2
    inside: list[Term] = []
    margin = np.zeros(())
    if smooth in (Smooth.INSIDE, Smooth.EITHER):
        is_close_enough = means == "gradient" and (not exact or are_diagonal(unkinked))
        if not (has_formula and is_close_enough):
            inside, has_formula = [term for term in unkinked if isinstance(term, SmoothTerm)], False
        linearised = [term for term in unkinked if term not in inside]
        margin = _margin(linearised, metric, len(problem.start), smooth)
    else:
        linearised = unkinked if smooth is Smooth.BY_GRADIENT else []
    setting = Setting(problem, work, inside, linearised, margin, length)

    if has_formula and smooth is Smooth.INSIDE and not are_diagonal(linearised):
        return RepeatedStep(setting)
    if has_formula:
        return (QuadraticStep if QuadraticStep.suits(setting) else SeparableStep)(setting)
    if axes == 0 and not inside and not kinked_terms(problem) and not problem.is_changed:
        return ProjectedStep(setting)
    if is_separable(problem) and not exact and (means == "stored" or _is_smooth(problem, inside)):
        from mpi_agents.local.steps.stored import StoredStep

        return StoredStep(setting)
    from mpi_agents.local.steps.multipliers import MultiplierStep

    return MultiplierStep(setting, EXACT if exact else None)


def _is_smooth(problem: LocalProblem, inside: list[Term]) -> bool:
    """Whether the step is one linear system."""
    quadratic = all(isinstance(term, SmoothTerm) and term.is_quadratic for term in inside)
    return quadratic and not kinked_terms(problem) and not problem.constraint.kinks(1)


def _margin(linearised: list[Term], metric: Metric, m: int, smooth: Smooth) -> Array:
    """A diagonal Hessian is its own margin: the gradient step is then the exact argmin."""
    bounds = hessian_bounds(linearised)
    if are_diagonal(linearised):
        return np.asarray(sum(part.diagonal() for part in bounds), dtype=float)
    metric = Metric(1.0) if metric.is_full else metric
    factor = MARGIN if smooth is Smooth.EITHER else 1.0
    return np.asarray(factor * metric.relative_spectrum(bounds, m)[1] * metric.matrix)

"""The x* that a report measures runs against, and where it comes from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.errors import InputError
from mpi_agents.core.result import Result
from mpi_agents.files.problems.sources import Source, open_source
from mpi_agents.files.runs.summary import Summary
from mpi_agents.formulations.coupled import cost_size
from mpi_agents.model.coupling import priced_among
from mpi_agents.model.problem import LocalProblem, scorer_of, size_of
from mpi_agents.runtime.options import Options
from mpi_agents.study import has_extra

_SOLVERS_ZERO = 1e-9  # of the problem's scale; a central solver's 0 is no smaller


class Answer(NamedTuple):
    x: Array | None
    value: float | None
    origin: str
    score: float | None = None  # on the test rows
    size: float = 1.0  # what errors are relative to
    run: Result | None = None  # that it comes from, if from any


def reference(
    summary: Summary, seed: int, runs: Sequence[tuple[Result, float]], code: Source | None
) -> Answer:
    """`runs` are those on this seed's problem, each with its tolerance.

    `code` is a problem in Python that the user has named: a folder alone never gets code run.
    """
    central = _central(summary, seed, code)
    found = central._replace(origin=f"x* comes from {central.origin}.")
    converged = [run for run in runs if run[0].status == "converged"]
    if not converged and (central.x is None or central.value is None):
        return Answer(None, None, f"x* is unknown: {central.origin}, and no run converged.")
    if not converged:
        first = runs[0][0]
        measured: Any = central.value if first.rows else central.x
        return found._replace(size=size_of(measured, first.scale, zero=_SOLVERS_ZERO))
    best, tol = min(converged, key=lambda run: (run[1], run[0].disagreement))
    score = best.test[best.measure] if best.test and best.measure else None
    size = cost_size(best.objective, best.scale) if best.rows else size_of(best.x, best.scale)
    from_run = f"x* comes from the tightest converged run ({best.label}, tol {tol:g})"
    own = Answer(best.x, best.objective, from_run, score, size, best)
    if central.x is None or central.value is None:
        return own._replace(origin=f"{from_run}, since {central.origin}.")
    # Of a coupled problem only the least cost is used, as prices need not be unique.
    apart = abs(central.value - best.objective) if best.rows else largest(central.x - best.x)
    is_as_good = best.objective <= central.value + 1e-9 * max(1, abs(best.objective))
    if apart > (100 if best.rows else 10) * max(tol, 1e-9) * size and tol <= 1e-8 and is_as_good:
        no_better = f"The answer of {central.origin} lies further off, and is no better."
        return own._replace(origin=f"{from_run}. {no_better}")
    return found._replace(score=score if found.score is None else found.score, size=size)


def _central(summary: Summary, seed: int, code: Source | None) -> Answer:
    """With no x, the origin says why."""
    is_data = summary.kind in ("example", "folder") and not summary.location.endswith(".py")
    if not (is_data or code):
        return Answer(None, None, "the problem is Python code, which runs only if you name it")
    agents = summary.agents
    m = summary.dimension
    used = seed if summary.is_seeded else None
    try:
        source = code if code and not is_data else open_source(summary.location)
        options = Options(dim=m, condition=summary.options.get("condition"))
        problems = [source.build(rank, agents, used, options).settle(m) for rank in range(agents)]
    except InputError:
        what = "folder cannot be read" if is_data else "cannot be built"
        return Answer(None, None, f"the problem {what} from here")
    if summary.instances[seed].changed([local.fingerprint() for local in problems]):
        return Answer(None, None, "the problem has changed since the run")
    found = _solved(problems)
    scorer = scorer_of(problems)
    return found._replace(score=scorer(found.x)) if scorer and found.x is not None else found


def _solved(problems: Sequence[LocalProblem]) -> Answer:
    from mpi_agents.central.large import is_large, large_answer

    priced = priced_among(problems)
    m = len(problems[0].start)
    # Where all is smooth, Newton's method is more accurate than a conic solver too.
    is_smooth = not priced and all(
        not p.constraint.kinks(m) and all(t.is_smooth for t in p.objective.parts) for p in problems
    )
    if is_smooth and (found := large_answer(problems)) and found.x is not None:
        return Answer(found.x, sum(p.objective.value(found.x) for p in problems), found.solver)
    if not priced and is_large(problems):
        return Answer(None, None, "the problem is too large for CVXPY")
    if not has_extra("cvxpy"):
        return Answer(None, None, "CVXPY is not installed")
    from mpi_agents.central.whole import central_answer, central_decisions, is_expressible

    if not is_expressible(problems):
        return Answer(None, None, "a term or set of your own has no form in CVXPY")
    status, x, value = central_decisions(priced)[0] if priced else central_answer(problems)
    return Answer(x, value, f"CVXPY ended as {status}" if x is None else "CVXPY")

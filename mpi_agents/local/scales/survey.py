"""The summaries that set-up reduces over all agents, so that no run needs tuning."""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest, typical
from mpi_agents.graphs.reductions import Metered, Reducer, SetupCost, mean_matrix
from mpi_agents.local.scales.conditioning import condition, nearly_collinear
from mpi_agents.local.scales.means import Profile, choose_means
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.steps.base import hessian_bounds
from mpi_agents.local.steps.closed_form import is_separable
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import SmoothTerm
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.pieces import Kink

_UNEVEN = 1e4  # coordinates whose sizes differ by this much get scales of their own
_NO_BOUND = 1e8  # a set this much wider than the start says nothing of the answer's size
_NEARLY_LINEAR = 1e-3  # of the curvature that would stop a typical force within the length
_RESIDUE = 1e-13  # real data has right-hand sides like 2e-16 where 0 was meant
_NEEDS_A_BASIS = 1e-8  # an eigenvalue, on a unit diagonal, that leaves half the digits


class Scales(NamedTuple):
    """What every agent knows of the whole problem."""

    metric: Metric  # the agents' mean curvature
    shared: str  # how much of it was reduced: "scalar", "diagonal" or "full"
    length: float  # a typical size of an entry of x
    lengths: Array  # the same for each coordinate, where they differ
    force: float  # a typical entry of a subgradient at the start
    smoothness: float  # the largest Lipschitz constant of a gradient, in the metric
    convexity: float  # a lower bound on the mean strong convexity, in the metric
    profile: Profile
    rough: bool  # some term is known only by a subgradient
    smooth: bool  # every term has a gradient
    has_sets: bool
    only_boxes: bool
    bounded_below: bool  # every term is known to be
    cost: SetupCost
    given_lengths: Array  # `lengths` for the user's x, even if the problem is in another basis
    doubtful: tuple[int, ...] = ()  # columns so nearly collinear that no test can be trusted

    def safe_step(self, force: float) -> float:
        """A plain gradient step that is stable, and in which `force` moves x by `length`."""
        trace = self.metric.matrix.trace() if self.metric.is_full else self.metric.matrix.max()
        return 1 / max(force / self.length, self.smoothness * float(trace))


def survey(
    problem: LocalProblem, share: str, everyone: Reducer, may_rebase: bool = True
) -> tuple[LocalProblem, Scales]:
    """The problem to work on, which may be in another basis, and its scales."""
    everyone = everyone if isinstance(everyone, Metered) else Metered(everyone)
    mine, m, terms = _Own(problem), len(problem.start), problem.objective.parts
    flags = mine.flags()
    *raised, entries = everyone.max([*flags.values(), mine.entries]).tolist()
    some = dict(zip(flags, map(bool, raised), strict=True))
    profile = Profile(m, int(entries), not some["entangled"], not some["coupled"], some["ill"])
    shared = choose_means(profile, share, degree=0).metric

    bend, force, length = _means(mine.typical(), everyone)
    bends, forces, lengths = bend, force, length
    if shared == "diagonal" or (shared == "full" and some["uneven"]):
        bends, forces, lengths = _means(mine.by_coordinate(), everyone)
    # Where the objective is nearly linear, the sets decide how far a force moves x.
    springs = np.where(bends < _NEARLY_LINEAR * forces / lengths, forces / lengths, 0.0)
    metric = Metric(_filled(bends + springs, lengths))

    doubtful: tuple[int, ...] = ()
    if shared == "full":
        mean = mean_matrix(curvature.dense(mine.bends, m), everyone)
        metric = _full_metric(curvature.plus(mean, springs), lengths)
        if may_rebase and metric.is_full and metric.spectrum[1][0] < _NEEDS_A_BASIS:
            from mpi_agents.local.scales.basis import well_conditioned_basis

            parts = [
                *mine.bends,
                Curvature(
                    metric.spectrum[0] ** 2 * (mean.diagonal() == 0)
                    + springs * (mean.diagonal() > 0)
                ),
            ]
            found, doubtful = well_conditioned_basis(parts, metric, profile, everyone)
            if found is not None:
                from mpi_agents.model.rebased import RebasedProblem

                rebased = RebasedProblem(problem, *found)
                scales = survey(rebased, "never", everyone)[1]
                return rebased, scales._replace(
                    shared="full",
                    given_lengths=lengths,
                    doubtful=doubtful,
                    bounded_below=not some["unbounded"],
                )
    if some["collinear"] and not (shared == "full" and may_rebase) and problem.basis is None:
        doubtful = tuple(np.flatnonzero(everyone.max(mine.collinear)).tolist())

    high = metric.relative_spectrum(hessian_bounds(terms), m)[1]
    total, highest = everyone.sum_and_max([strong_convexity(problem, metric)], [high])
    smoothness, convexity = float(highest[0]), float(total[0]) / everyone.size
    # Gradient steps serve well-conditioned quadratics, and cost far less than Newton's.
    tame = not some["bending"] and smoothness <= 10 and convexity >= 0.03
    return problem, Scales(
        metric=metric,
        shared=shared,
        length=float(length),
        lengths=lengths,
        force=float(force) or metric.mean * float(length),
        smoothness=smoothness,
        convexity=convexity,
        profile=profile._replace(tame=tame),
        rough=some["rough"],
        smooth=not some["kinked"],
        has_sets=some["sets"],
        only_boxes=not some["other sets"],
        bounded_below=not some["unbounded"],
        cost=everyone.cost,
        given_lengths=lengths,
        doubtful=doubtful,
    )


def strong_convexity(problem: LocalProblem, metric: Metric) -> float:
    """A lower bound on the curvature of f_i, in the metric."""
    terms, m = problem.objective.parts, len(problem.start)
    fixed = [t.hessian_bound() for t in terms if isinstance(t, SmoothTerm) and t.is_quadratic]
    if metric.is_full and m > 30 and all(part.is_diagonal for part in fixed):
        return metric.least_ratio(curvature.diagonal(fixed, m))
    return metric.relative_spectrum(fixed, m)[0]


class _Own:
    """One agent's measures of its problem at the start."""

    def __init__(self, problem: LocalProblem) -> None:
        self._problem, x, terms = problem, problem.start, problem.objective.parts
        self.bends = [term.typical_curvature(x) for term in terms]
        self._diagonal = curvature.diagonal(self.bends, len(x))
        self._slopes = np.abs(problem.objective.subgradient(x))
        self._start = np.abs(x)
        if not isinstance(problem.constraint, Box):  # a projection leaves rounding in place of 0
            self._start[self._start < max(1e-12 * largest(x), _RESIDUE)] = 0.0
        rows = [kink.A for kink in problem.constraint.kinks(len(x)) if kink.A]
        self.entries = sum(part.entries for part in self.bends) + sum(A.entries for A in rows)
        self.collinear = nearly_collinear(self.bends, len(x))

    def typical(self) -> Array:
        """Curvature, slope, length and start, one number each."""
        bend, slope, start = self._diagonal.mean(), typical(self._slopes), typical(self._start)
        return np.array(
            [bend, slope, _length(slope, bend, self._problem.constraint.size, start), start]
        )

    def by_coordinate(self) -> Array:
        omega, start = self._problem.constraint, self._start
        if not isinstance(omega, Box) and self._problem.given_start is None:
            start = np.zeros(len(start))  # a projection mixes up the coordinates' units
        lengths = _length(self._slopes, self._diagonal, omega.reach(), start)
        for kink in (kink for kink in omega.kinks(len(start)) if kink.A and kink.b.any()):
            crossings = _crossings(kink)
            lengths = np.where((lengths > 0) & ~(crossings < lengths), lengths, crossings)
            lengths[lengths == np.inf] = 0.0
        return np.array([self._diagonal, self._slopes, lengths, start])

    def flags(self) -> dict[str, bool]:
        problem, m = self._problem, len(self._problem.start)
        terms, omega = problem.objective.parts, problem.constraint
        smooth = [term for term in terms if term.kink() is None]
        quadratic = all(isinstance(term, SmoothTerm) and term.is_quadratic for term in smooth)
        # Edges that learn a matrix cope with much more, and learn soonest in few dimensions.
        limit = 100 + 900 * min(1.0, (32 / m) ** 2)
        spread = condition(self.bends, m, enough=limit)
        bends, slopes, lengths, _ = self.by_coordinate()
        flat = (bends * lengths < _NEARLY_LINEAR * slopes) | (bends == 0)
        widths = np.where(lengths > 0, np.minimum(omega.reach(), _NO_BOUND**2), 0.0)
        sizes = bends, slopes[flat], widths[flat & (widths < _NO_BOUND**2)]
        uneven = any(_ratio(values) > _UNEVEN for values in sizes)
        return {
            "entangled": not is_separable(problem),
            "coupled": not (quadratic and all(part.is_diagonal for part in hessian_bounds(smooth))),
            "bending": spread > 30
            or not all(t.is_quadratic for t in smooth if isinstance(t, SmoothTerm)),
            "ill": spread > limit or uneven or bool(self.collinear.any()),
            "uneven": uneven,
            "collinear": bool(self.collinear.any()),
            "rough": any(term.is_rough for term in terms),
            "kinked": not all(term.is_smooth for term in terms),
            "sets": not (isinstance(omega, Box) and omega.is_whole_space),
            "other sets": not isinstance(omega, Box),
            "unbounded": not all(term.is_bounded_below for term in terms),
        }


def _crossings(rows: Kink) -> Array:
    """About how far along each axis the nearest plane aᵀx = b lies, of those that miss 0."""
    assert rows.A is not None
    nearness = np.divide(
        1.0, np.abs(rows.b), out=np.zeros(len(rows.b)), where=np.abs(rows.b) > _RESIDUE
    )
    with np.errstate(divide="ignore"):
        return np.asarray(1 / rows.A.sizes().back(nearness))


def _ratio(values: Array) -> float:
    positive = values[values > 0]
    return float(positive.max() / positive.min()) if len(positive) else 1.0


def _length(slope: Array | float, bend: Array, reach: Array | float, start: Array | float) -> Array:
    """How far entries of x may have to go; 0 if nothing says."""
    with np.errstate(all="ignore"):
        to_minimum = np.where((bend > 0) & (slope > 0), slope / bend, np.inf)
    within = np.where(
        (reach > 0) & (reach < _NO_BOUND * np.where(start > 0, start, 1.0)), reach / 2, np.inf
    )
    way = np.minimum(to_minimum, within)
    return np.asarray(np.maximum(np.where(way < np.inf, way, 0.0), start))


def _means(own: Array, everyone: Reducer) -> tuple[Array, Array, Array]:
    """The mean curvature and slope, and the geometric mean of the lengths that are known."""
    bend, slope, length, start = own
    sums = everyone.sum([bend, slope, np.log(np.where(length > 0, length, 1.0)), length > 0, start])
    logs, known = np.asarray(sums[2]), np.asarray(sums[3])
    usual = logs.sum() / max(known.sum(), 1)
    length = np.exp(np.where(known > 0, logs / np.maximum(known, 1), usual))
    length = np.maximum(length, sums[4] / everyone.size)  # one agent's set can hold x far out
    return (
        np.asarray(sums[0] / everyone.size),
        np.asarray(sums[1] / everyone.size),
        np.asarray(length),
    )


def _filled(entries: Array, lengths: Array) -> Array:
    """Coordinates that nothing bends get the stiffness that the others have over their length."""
    energies = (entries * lengths**2)[entries > 0]
    usual = float(np.exp(np.log(energies).mean())) if energies.size else 1.0
    return np.where(entries > 0, entries, usual / lengths**2)


def _full_metric(matrix: Array, lengths: Array) -> Metric:
    entries = _filled(matrix.diagonal(), lengths)
    np.fill_diagonal(matrix, entries)
    return Metric(matrix if np.count_nonzero(matrix) > len(matrix) else entries)

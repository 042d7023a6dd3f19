"""The summaries that set-up reduces over all agents, so that no run needs tuning."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, typical
from mpi_agents.graphs.reductions import Metered, Reducer, SetupCost, mean_matrix
from mpi_agents.local.constants import HALF_THE_DIGITS, ILL_CONDITIONED, TAME, UNEVEN
from mpi_agents.local.scales.centring import Columns
from mpi_agents.local.scales.conditioning import condition, nearly_collinear
from mpi_agents.local.scales.equilibration import equilibrated, normals
from mpi_agents.local.scales.lengths import Sizes, lengths_and_springs
from mpi_agents.local.scales.means import Profile, affords_a_matrix
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.steps.base import are_diagonal, hessian_bounds
from mpi_agents.local.steps.closed_form import is_separable
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import SmoothTerm
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature


class Scales(NamedTuple):
    """What every agent knows of the whole problem."""

    metric: Metric  # the agents' mean curvature
    shared: str  # how much of it was reduced: "scalar", "diagonal" or "full"
    lengths: Array  # a typical size of each entry of x, or one for all
    given_lengths: Array  # the same for the user's x, even if the problem is in another basis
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
    doubtful: tuple[int, ...]  # columns so nearly collinear that no test can be trusted

    @property
    def length(self) -> float:
        return typical(self.lengths)

    def safe_step(self, force: float) -> float:
        """A plain gradient step that is stable, and in which `force` moves x by `length`."""
        trace = self.metric.matrix.trace() if self.metric.is_full else self.metric.matrix.max()
        return 1 / max(force / self.length, self.smoothness * float(trace))


def survey(
    problem: LocalProblem, share: str, everyone: Reducer, may_rebase: bool = True
) -> tuple[LocalProblem, Scales]:
    """The problem to work on, which may be in another basis, and its scales."""
    everyone = everyone if isinstance(everyone, Metered) else Metered(everyone)
    mine, m = _Own(problem), len(problem.start)
    flags = mine.flags()
    if may_share := share != "never":
        flags |= mine.reasons_to_share(may_centre=may_rebase and not problem.is_changed)
    *raised, entries = everyone.max([*flags.values(), mine.entries]).tolist()
    some = {name for name, is_raised in zip(flags, raised, strict=True) if is_raised}
    if "offset" in some and (centred := mine.columns.centred(problem, everyone)):
        return survey(centred, share, everyone)
    profile = Profile(m, int(entries), "entangled" not in some, "coupled" not in some)

    shared = "diagonal" if "uneven" in some or (may_share and problem.is_changed) else "scalar"
    if may_share and (share == "always" or some & {"ill", "collinear", "rows"}):
        shared = "full" if affords_a_matrix(m, profile.entries) else "diagonal"
    is_coupled = not (profile.separable and profile.diagonal)
    sizes = _mean_sizes(mine, shared != "scalar", is_coupled, "rows" in some, everyone)
    lengths, springs = lengths_and_springs(sizes, is_coupled)
    bends, along_rows = sizes.bend, []
    if shared == "full":
        along_rows = normals(mine.rows, sizes.bend + springs)
        along_rows = [part.scaled(everyone.size) for part in along_rows]
        bends = mean_matrix(mine.matrix + curvature.dense(along_rows, m), everyone)
    metric = Metric(curvature.plus(bends, springs))

    doubtful: tuple[int, ...] = ()
    if may_rebase and metric.is_full and metric.spectrum[1][0] < HALF_THE_DIGITS:
        from mpi_agents.local.scales.basis import rebased

        better, doubtful = rebased(
            problem, [*mine.bends, *along_rows, Curvature(springs)], metric, profile, everyone
        )
        if better:
            kept = {"given_lengths": lengths, "bounded_below": "unbounded" not in some}
            scales = survey(better, "never", everyone)[1]
            return better, scales._replace(shared="full", doubtful=doubtful, **kept)  # type: ignore[arg-type]
    elif "collinear" in some and (may_share or not problem.is_changed):
        doubtful = tuple(np.flatnonzero(everyone.max(mine.collinear)).tolist())

    high = metric.relative_spectrum(hessian_bounds(problem.objective.parts), m)[1]
    total, highest = everyone.sum_and_max([strong_convexity(problem, metric)], [high])
    smoothness, convexity = float(highest[0]), float(total[0]) / everyone.size
    tame = "bending" not in some and not metric.is_full and smoothness <= TAME * convexity
    return problem, Scales(
        metric=metric,
        shared=shared,
        lengths=lengths,
        given_lengths=lengths,
        force=typical(sizes.slope) or metric.mean * typical(lengths),
        smoothness=smoothness,
        convexity=convexity,
        profile=profile._replace(tame=tame),
        rough="rough" in some,
        smooth="kinked" not in some,
        has_sets="sets" in some,
        only_boxes="other sets" not in some,
        bounded_below="unbounded" not in some,
        cost=everyone.cost,
        doubtful=doubtful,
    )


def strong_convexity(problem: LocalProblem, metric: Metric) -> float:
    """A lower bound on the curvature of f_i, in the metric."""
    terms, m = problem.objective.parts, len(problem.start)
    fixed = [t.hessian_bound() for t in terms if isinstance(t, SmoothTerm) and t.is_quadratic]
    return metric.relative_spectrum(fixed, m)[0]


class _Own:
    """One agent's measures of its problem at the start."""

    def __init__(self, problem: LocalProblem) -> None:
        self.problem, x, omega = problem, problem.start, problem.constraint
        self.bends = [term.typical_curvature(x) for term in problem.objective.parts]
        slope, room = np.abs(problem.objective.subgradient(x)), omega.reach() + np.zeros(len(x))
        # A projection on rows or a ball mixes up the coordinates' units.
        start = np.abs(x) * (isinstance(omega, Box) or problem.given_start is not None)
        room[room == 0] = np.inf
        bend, terms = curvature.diagonal(self.bends, len(x)), problem.objective.parts
        self.is_coupled = not (
            is_separable(problem) and are_diagonal([t for t in terms if not t.kink()])
        )
        self.sizes = Sizes(bend, slope, start, room)
        rows = [kink.A for kink in omega.kinks(len(x)) if kink.A]
        self.entries = sum(part.entries for part in self.bends) + sum(A.entries for A in rows)
        self.rows, self.collinear = omega.given_rows(), nearly_collinear(self.bends, len(x))

    @cached_property
    def matrix(self) -> Array:
        return curvature.dense(self.bends, len(self.problem.start))

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.problem)

    def flags(self) -> dict[str, bool]:
        terms, omega = self.problem.objective.parts, self.problem.constraint
        smooth = [term for term in terms if term.kink() is None]
        return {
            "entangled": not is_separable(self.problem),
            "coupled": not are_diagonal(smooth),
            "bending": not all(t.is_quadratic for t in smooth if isinstance(t, SmoothTerm)),
            "collinear": bool(self.collinear.any()),
            "rough": any(term.is_rough for term in terms),
            "kinked": not all(term.is_smooth for term in terms),
            "sets": not (isinstance(omega, Box) and omega.is_whole_space),
            "other sets": not isinstance(omega, Box),
            "unbounded": not all(term.is_bounded_below for term in terms),
        }

    def reasons_to_share(self, may_centre: bool) -> dict[str, bool]:
        m = len(self.problem.start)
        stiffness = self.sizes.bend + lengths_and_springs(self.sizes, self.is_coupled)[1]
        is_full = affords_a_matrix(m, self.entries) and not all(p.is_diagonal for p in self.bends)
        return {
            "offset": may_centre and self.columns.seem_offset(),
            "uneven": bool(stiffness.max() > UNEVEN * stiffness.min()),
            "rows": bool(self.rows),
            "ill": is_full and condition(self.matrix) > ILL_CONDITIONED,
        }


def _mean_sizes(
    mine: _Own, by_coordinate: bool, is_coupled: bool, has_rows: bool, everyone: Reducer
) -> Sizes:
    """The mean curvature and slope; and the farthest start and least room, as all sets hold x."""
    problem, (bend, slope, start, room) = mine.problem, mine.sizes
    if not by_coordinate:
        own = bend.mean(), typical(slope), typical(problem.start), problem.constraint.size
        bend, slope, start, room = map(np.asarray, own)
    elif not is_coupled:
        # σ can follow x far beyond a length; but it cannot see a gap that is lost in a huge one.
        assert isinstance(problem.constraint, Box)
        room = np.where(bend > 0, room, problem.constraint.nearest_bounds())
    sums, (start, minus_room) = everyone.sum_and_max([bend, slope], [start, -room])
    bend, slope, room = *sums / everyone.size, -minus_room
    if has_rows:
        guess = lengths_and_springs(Sizes(bend, slope, start, room), True)[0]
        room = np.minimum(room, equilibrated(mine.rows, guess, room, everyone))
    return Sizes(*map(np.asarray, (bend, slope, start, room)))

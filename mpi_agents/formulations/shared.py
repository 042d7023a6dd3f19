"""Shared names: minimise Σ f_i(z_i) over z_i in Ω_i, where the holders of each name must agree."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from math import ceil, prod
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.parameters import Needs
from mpi_agents.core.result import Result, arrays_in, as_json
from mpi_agents.formulations import (
    Answer,
    BlameK,
    Build,
    Central,
    Formulation,
    Gathering,
    Table,
    has_cvxpy,
    shared_evidence,
    shared_results,
)
from mpi_agents.formulations.shared_evidence import NOISE, Evidence
from mpi_agents.formulations.shared_results import listed, own_fields, shared_fields
from mpi_agents.formulations.shared_scaling import set_up
from mpi_agents.formulations.verdicts import Drift, Residuals, Verdict
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.mixing import Spectrum
from mpi_agents.local.constants import SHARED_PENALTY, STEADY
from mpi_agents.local.edge_penalties import Block, EdgePenalties
from mpi_agents.local.edges import Edges
from mpi_agents.local.penalty import PenaltyParameter
from mpi_agents.local.preconditioner import Preconditioner, SolverChoice
from mpi_agents.local.reductions import BlurringReducer, CountingReducer
from mpi_agents.local.scaling import Freedoms
from mpi_agents.local.shared_steps import SharedStep, shared_step
from mpi_agents.local.solvers import StepRequest
from mpi_agents.local.steps import Iterate, LocalStep, Work
from mpi_agents.model.problem import size_of
from mpi_agents.model.sharing import IndexedProblem, SharedProblem, holders_of, refuse_lone_names
from mpi_agents.network.group import Group
from mpi_agents.network.holders import Holders, find_holders

_LARGEST_LEARNED = 3000  # entries that an agent shares; if any has more, every σ is a diagonal
_WIDEST_BLOCK = 150  # of a learned σ; a wider one would fill the local solver's factors
_FAILURES = 30  # of a local solver in a row, which end the run


class Shared(Formulation):
    """An agent's x holds the values of its own names. An edge carries those of both its ends."""

    problem: SharedProblem

    lacks = MappingProxyType(
        {Needs.WHOLE_X: "cannot take shared names", Needs.COUPLING: "needs a coupled problem"}
    )
    first_certificate = 30
    steps_are_costly = True
    advice = "; `check` tells whether the problem has an answer"
    zero = 1e-9
    tolerances_apart = 100
    answer_name = "variables"
    error_name = "the largest error in any agent's shared values, over the largest of them in x*"
    shared_name = "the rough size of each shared entry, among its holders"
    troubles = MappingProxyType(
        {
            "infeasible": "the problem is infeasible: no values of the names suit all agents",
            "unbounded": "the problem is unbounded, if it is feasible at all",
        }
    )

    @classmethod
    def agree(cls, problem: SharedProblem, group: Group) -> list[str] | None:
        problem.holders, dimension = find_holders(group, problem.shapes)
        problem.settle(dimension)
        return None

    @classmethod
    def agree_here(cls, problems: Sequence[SharedProblem], dimension: int | None = None) -> None:
        holders = holders_of([problem.shapes for problem in problems])
        if len(problems) > 1:
            refuse_lone_names(holders)
        shapes = {name: shape for each in problems for name, shape in each.shapes.items()}
        for problem in problems:
            problem.holders = {name: holders[name] for name in problem.shapes}
            problem.settle(sum(map(prod, shapes.values())))

    @classmethod
    def set_up(
        cls,
        problem: SharedProblem,
        freedoms: Freedoms,
        reducer: BlurringReducer,
        graph: Graph,
        group: Group,
    ) -> Self:
        holders = Holders(problem, graph, group)
        started, scaling, first = set_up(problem, holders, reducer, freedoms.share != "never")
        form = cls(started, scaling)
        form._holders = holders
        form._group = group
        form._first = first
        form.places = [
            problem.entries_of(name for name, its in problem.holders.items() if j in its)
            for j in graph.neighbors[group.rank]
        ]
        mine = [max(map(len, form.places), default=1), problem.sign > 0, problem.sign < 0]
        widest, minimises, maximises = reducer.max(mine)
        form.widest = round(widest)
        form._sign = _sign(minimises, maximises)
        form.foregone = shared_evidence.own_fault(first, group)
        form.scaling = scaling._replace(cost=reducer.cost)
        return form

    _holders: Holders
    _group: Group
    _first: SharedStep
    _sign: int

    # A step.

    @property
    def _learns(self) -> bool:
        return self.scaling.profile.dimension <= _LARGEST_LEARNED

    def solvers(self, graph: Graph, lossy: bool) -> SolverChoice:
        return SolverChoice("learned" if self._learns else "diagonal", "multipliers")

    def first_penalty(self, spectrum: Spectrum) -> float:
        """M already allows for the tree of each name's holders."""
        return SHARED_PENALTY

    def penalty(
        self, build: Build, M: Preconditioner, signs: Array, solvers: SolverChoice
    ) -> PenaltyParameter:
        if not self.places:
            return super().penalty(build, M, signs, solvers)
        m = len(self.problem.start)
        diagonal = M.diagonal + np.zeros(m)
        width = _WIDEST_BLOCK if self._learns else m
        blocks = [
            Block(
                k, part, build(Preconditioner(diagonal[part]), signs[k, None], len(part), solvers)
            )
            for k, places in enumerate(self.places)
            for part in np.array_split(places, ceil(len(places) / width))
        ]
        return EdgePenalties(blocks, m)

    def memory(self, solvers: SolverChoice) -> float:
        """A name travels only among its holders, so the graph's length says nothing of a swing."""
        return 0.0

    def codec_root(self, edges: Edges | None, vectors: int) -> Callable[[int], Array]:
        if edges and edges.safeguard:
            return edges.sigma.root
        root = 1 / self.scaling.lengths
        return [np.tile(root[places], vectors) for places in self.places or ()].__getitem__

    def local_step(self, work: Work, request: StepRequest) -> LocalStep:
        first = self._first_step()
        step = shared_step(self.problem, work, first.sizes)
        step.restore(first.snapshot())
        step.is_accurate = request.exact
        return step

    # From one solve to the next.

    def _working(self, problem: SharedProblem) -> SharedProblem:
        working = copy(problem)
        working.start = self.problem.start
        return working

    def next_step(self, last: Any, work: Work, request: StepRequest) -> LocalStep:
        step: SharedStep = last.following(self.problem, self._first.sizes)
        return step

    def steady_share(self, solvers: SolverChoice) -> float | None:
        return STEADY if self._learns else None

    def _first_step(self) -> SharedStep:
        """Set-up's, which is brought up to the present problem only if it is needed."""
        if self._first.problem is not self.problem:
            self._first = self._first.following(self.problem, self._first.sizes)
        return self._first

    def known_fault(self, iterate: Iterate) -> Verdict | None:
        return shared_evidence.own_fault(self._last(iterate), self._group)

    def strain(self, iterate: Iterate) -> float:
        step = self._last(iterate)
        slopes = step.slope * self.scaling.lengths / step.sizes.cost
        return largest(np.append(slopes, step.z / step.sizes.lengths))

    def own_fields(self, answer: Answer, iterate: Iterate, rank: int, size: int) -> dict[str, Any]:
        step = self._last(iterate)
        if not (answer.is_solved or step.failures):  # the agent has slept, or taken no step
            step.solve(step.x, step.dual)
            answer = self.answer(iterate)
        problem = self.problem
        z = problem.within_constraints(_z(answer))
        x = z[problem.places]
        variables: list[Any] = [None] * size
        fields = {
            "x": x.copy(),
            "names": self._entry_names,
            "shared": problem.by_name(x.copy()),
            "estimate": z if isinstance(problem, IndexedProblem) else x,
            "decision": problem.decision(z),
            "variables": variables,
        }
        if verdict := shared_evidence.fault_of(step, rank):
            return fields | {"status": verdict.status, "reason": verdict.reason}
        variables[rank] = problem.variables(z)
        return fields

    @cached_property
    def _entry_names(self) -> Any:
        return shared_fields(self.problem.by_name(self.problem.start))["names"]

    # The stopping test.

    def motions(
        self, iterate: Iterate, move: Array, group: CountingReducer, tol: float
    ) -> list[float]:
        sizes, _, growth = self._evidence(iterate, group).sizes()
        motion = float(group.max([largest(move / sizes)])[0])
        return [motion / tol, motion / NOISE, growth]

    def residuals(self, iterate: Iterate, group: CountingReducer, tol: float) -> Residuals:
        return self._evidence(iterate, group).residuals(tol)

    def watched(self, iterate: Iterate) -> tuple[Array, Array]:
        step = self._last(iterate)
        return step.slope, step.z

    def certificate(
        self, iterate: Iterate, drift: Drift, group: CountingReducer, blame_K: BlameK
    ) -> Verdict | None:
        keeps_failing = self._last(iterate).failures >= _FAILURES
        verdict = self._evidence(iterate, group).certificate(drift)
        return verdict or shared_evidence.failure(keeps_failing, self._group)

    def failure(self, iterate: Iterate) -> Verdict | None:
        step = self._last(iterate)
        return shared_evidence.failure(step.has_failed(), self._group)

    def _last(self, iterate: Iterate) -> SharedStep:
        return iterate.last if isinstance(iterate.last, SharedStep) else self._first_step()

    def _evidence(self, iterate: Iterate, counter: CountingReducer) -> Evidence:
        return Evidence(self._last(iterate), self.scaling, self._holders, self._group, counter)

    # The result.

    def answer(self, iterate: Iterate) -> Answer:
        step = self._last(iterate)
        z = step.decision(step.x)
        return Answer(z[self.problem.places], z, step.prices(), bool(np.isfinite(step.slope).all()))

    def shown(self, answer: Answer) -> Array | None:
        return self.problem.decision(self.problem.within_constraints(_z(answer)))

    def common(self, x: Array) -> Array:
        return x[:0]

    @property
    def sample_width(self) -> int:
        return len(self.problem.start)

    def sample(self, answer: Answer) -> tuple[float, Array]:
        return self._sign * self.problem.cost(_z(answer)), answer.estimate

    def history_columns(self, samples: Array, answer: Answer, group: Group) -> dict[str, Array]:
        least, greatest = self._holders.ranges(samples)
        means = self._holders.sum_and_max(samples, ())[0] / self._holders.counts
        gaps = (greatest - least).max(axis=1), np.abs(samples - means).max(axis=1)
        return dict(zip(("disagreement", "violation"), group.max(gaps), strict=True))

    def extremes(self, samples: Array, group: Group) -> Array | None:
        ends = np.stack(self._holders.ranges(samples), axis=1)
        own = {name: ends[..., span] for name, span in self._first_held().items()}
        names = group.gather_json({name: part.shape[-1] for name, part in own.items()})
        flat = np.concatenate([np.empty(0), *(part.ravel() for part in own.values())])
        parts: dict[str, Array] = {}
        for widths, packed in zip(names, group.gather_bytes(flat.view(np.uint8)), strict=True):
            cuts = np.cumsum([0, *widths.values()]) * 2 * len(samples)
            pieces = np.split(packed.copy().view(float), cuts[1:])
            parts |= dict(zip(widths, pieces, strict=False))
        in_order = (parts[name].reshape(len(samples), 2, -1) for name in sorted(parts))
        return np.concatenate([ends[..., :0], *in_order], axis=2)

    def agreed(
        self, estimate: Array, group: Group, neighbors: Sequence[int]
    ) -> tuple[Array, Array, float]:
        holders = self._holders
        (total, zeros), (top, minus_bottom) = holders.sum_and_max(
            [estimate, estimate == 0], [estimate, -estimate]
        )
        return total / holders.counts, zeros, largest(top + minus_bottom)

    def result_fields(
        self, x: Array, answer: Answer, group: Group, gathering: Gathering
    ) -> dict[str, Any]:
        problem = self.problem
        z = problem.within_constraints(_z(answer))
        shared = problem.by_name(x)
        violation = group.max([largest(answer.estimate - x)])[0]
        cost = group.sum([problem.cost(z) if answer.is_solved else np.nan])[0]
        own = problem.variables(z) if answer.is_solved else None
        fields: dict[str, Any] = {"variables": _only(own, group)}
        if gathering.shared:
            told = group.gather_json(as_json({name: shared[name] for name in self._first_held()}))
            shared |= {name: value for each in told for name, value in arrays_in(each).items()}
        if gathering.private:
            mine = listed(problem, z, answer.prices) if answer.is_solved else None
            fields |= own_fields(lists) if (lists := group.gather_json(mine)) else {}
        if isinstance(problem, IndexedProblem):
            fields["estimate"] = z
        totals = {"objective": self._sign * float(cost), "violation": float(violation)}
        return fields | totals | shared_fields(shared) | {"scale": self.scaling.shortest}

    def error(self, answer: Answer, known: Result, group: Group) -> float:
        size = size_of(group.max([largest(known.x)]), known.scale, self.zero)
        return largest(answer.estimate[: len(known.x)] - known.x) / size

    def _first_held(self) -> dict[str, slice]:
        """The names of which this agent is the first holder."""
        spans = self.problem.spans.items()
        return {name: span for name, span in spans if self._holders.is_root[span.start]}

    # Stored results, and all agents' problems in one process.

    @classmethod
    def hand_out(cls, result: Result, problem: SharedProblem, group: Group) -> None:
        assert result.shared is not None
        texts = as_json(result.variables) if group.rank == 0 else None
        own = group.all_to_all(texts or [None] * group.size)[0]
        if group.rank:
            vars(result).update(
                shared_fields({name: result.shared[name] for name in problem.shapes})
            )
            result.variables = _only(own and arrays_in(own), group)

    @classmethod
    def tables(cls, result: Result) -> dict[str, Table]:
        return shared_results.tables(result)

    @classmethod
    def describe(cls, fields: Mapping[str, Any], whole: str) -> Iterator[str]:
        return shared_results.describe(fields, whole)

    @classmethod
    def infeasibility(cls, result: Result) -> str:
        is_large = result.disagreement > 1e-6 * size_of(result.x, result.scale, cls.zero)
        return f"the agents disagree by {result.disagreement:.0e}" if is_large else ""

    @classmethod
    def is_as_good(cls, result: Result, least: float) -> bool:
        """The agents' costs are taken at their own points, and may be maximised."""
        return abs(result.objective - least) <= 1e-6 * abs(least) + 1e-9

    @classmethod
    def central(cls, problems: Sequence[SharedProblem]) -> Central:
        facts = cls.central_facts(problems, None)
        if facts.get("x") is None:
            return Central(
                f"CVXPY ended as {facts['status']}" if facts else "CVXPY is not installed"
            )
        return Central("CVXPY", np.array(facts["x"]), facts["objective"])

    @classmethod
    def central_facts(
        cls, problems: Sequence[SharedProblem], graph: Graph | None
    ) -> dict[str, Any]:
        if not has_cvxpy():
            return {}
        from mpi_agents.central.shared import central_parts

        status, parts = central_parts(problems)
        if not parts:
            return {"status": status, "x": None, "objective": None}
        pairs = [*zip(problems, parts, strict=True)]
        shared: dict[str, Array] = {}
        for problem, part in pairs:
            shared |= problem.by_name(part.z[problem.places])
        signs = {problem.sign for problem in problems}
        cost = sum(problem.cost(part.z) for problem, part in pairs)
        facts = {"status": status, "objective": _sign(1 in signs, -1 in signs) * cost}
        facts |= own_fields([listed(problem, *part) for problem, part in pairs])
        return dict(as_json(facts | shared_fields(shared) | {"violation": 0.0}))


def _sign(minimises: object, maximises: object) -> int:
    """Of the objective that is reported. Where agents differ, it is the costs less the gains."""
    return -1 if maximises and not minimises else 1


def _only(own: object, group: Group) -> list[Any]:
    """A list by agent, that has only this one's."""
    return [own if rank == group.rank else None for rank in range(group.size)]


def _z(answer: Answer) -> Array:
    assert answer.decision is not None
    return answer.decision

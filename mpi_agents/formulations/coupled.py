"""The coupled form: minimise Σ f_i(z_i) over z_i in Ω_i, with Σ (A_i z_i − b_i) limited by row."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from itertools import chain
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.errors import lines_of, printable
from mpi_agents.core.parameters import Needs
from mpi_agents.core.result import Result
from mpi_agents.formulations import (
    Answer,
    BlameK,
    Central,
    Formulation,
    Gathering,
    Table,
    has_cvxpy,
)
from mpi_agents.formulations.coupled_evidence import DualCertificates, dual_residuals
from mpi_agents.formulations.verdicts import Drift, Residuals, Verdict
from mpi_agents.graphs.graph import Graph
from mpi_agents.local.constants import FLOOR, LEARNED_PRICES, PRICE_MEMORY
from mpi_agents.local.dual_scaling import estimate_dual_scaling
from mpi_agents.local.dual_steps import BestResponse, PriceStep
from mpi_agents.local.edges import Edges
from mpi_agents.local.penalty import PenaltyParameter
from mpi_agents.local.preconditioner import Preconditioner, SolverChoice
from mpi_agents.local.price_edges import PartlyLearnedPenalty, PriceEdges
from mpi_agents.local.reductions import BlurringReducer, Reducer
from mpi_agents.local.scaling import Freedoms
from mpi_agents.local.solvers import StepRequest
from mpi_agents.local.steps import Iterate, LocalStep, Subgradients, Work
from mpi_agents.model.coupling import CouplingRows, DualProblem
from mpi_agents.model.problem import size_of
from mpi_agents.network.group import Group

_MOST_LINES = 500  # of one table
_MOST_IN_A_LINE = 8  # entries of a decision that have no names


class Coupled(Formulation):
    """The agents agree on x, the prices of the rows. Each decision z_i stays with its agent.

    Prices need not be unique, so a run is measured by its cost and by how well it meets the rows.
    """

    problem: DualProblem

    lacks = MappingProxyType(
        {
            Needs.NO_COUPLING: "cannot take a coupling: it would find prices, but no decisions",
            Needs.SMOOTHNESS: "needs smooth terms, but a coupled problem's dual is not smooth",
        }
    )
    edges = PriceEdges
    needs_rest = False
    first_certificate = 100  # one costs a few steps
    noise_allowance = 1e4
    advice = "; `check` tells whether the coupling can be met"
    columns = ("violation", "relative_violation")
    zero = 1e-9  # a central solver's 0 is no smaller
    tolerances_apart = 100
    answer_name = "decisions"
    error_name = "the larger of the cost's relative error and the shared rows' relative violation"
    shared_name = "their rough sizes in each shared constraint"
    troubles = MappingProxyType(
        {
            "infeasible": "the coupling is infeasible: no decisions within the agents' sets meet "
            "its rows",
            "unbounded": "the coupling can be met, but the problem is unbounded",
        }
    )

    @classmethod
    def set_up(
        cls, problem: DualProblem, freedoms: Freedoms, reducer: BlurringReducer, *_: Any
    ) -> Self:
        return cls(*estimate_dual_scaling(problem, freedoms, reducer))

    def solvers(self, graph: Graph, lossy: bool) -> SolverChoice:
        return SolverChoice("diagonal" if lossy else "learned", "multipliers")

    def penalty(
        self, build: Callable[..., Any], M: Preconditioner, signs: Array, solvers: SolverChoice
    ) -> PenaltyParameter:
        m = len(self.problem.b)
        if m <= LEARNED_PRICES or solvers.penalty == "diagonal":
            sigma: PenaltyParameter = build(M, signs, m, solvers)
        else:
            rest = build(M, signs, m, solvers._replace(penalty="diagonal"))
            block = build(Preconditioner(1.0), signs, LEARNED_PRICES, solvers)
            sigma = PartlyLearnedPenalty(rest, block, M.diagonal + np.zeros(m))
        sigma.adapt_to_prices(M.diagonal * self.scaling.lengths)
        return sigma

    def memory(self, solvers: SolverChoice) -> float:
        return PRICE_MEMORY if solvers.penalty == "diagonal" else super().memory(solvers)

    def codec_root(self, edges: Edges | None, vectors: int) -> Callable[[int], Array] | None:
        """Adapted σ spread over many digits, and the largest would magnify the others' errors."""
        return edges.sigma.root if edges and edges.safeguard else None

    def subgradients(self, work: Work, seed: int, rank: int) -> Subgradients:
        return BestResponse(self.problem, work)

    def local_step(self, work: Work, request: StepRequest) -> LocalStep:
        return PriceStep(self.problem, work, request.exact)

    def _working(self, problem: DualProblem) -> DualProblem:
        working = copy(problem)
        if self.scaling.has_moved_start:
            working.own = problem.own.from_default_start()
        working.lengths = self.problem.lengths
        working.spans = self.problem.spans
        working.cost_unit = self.problem.cost_unit
        return working

    def strain(self, iterate: Iterate) -> float:
        prices = iterate.x / self.scaling.lengths
        return largest(np.append(prices, iterate.decision() / self.problem.lengths))

    def residuals(self, iterate: Iterate, group: Reducer, tol: float) -> Residuals:
        return dual_residuals(iterate, self.problem, self.scaling, group, tol)

    def watched(self, iterate: Iterate) -> tuple[Array, Array]:
        return iterate.x, iterate.decision()

    def certificate(
        self, iterate: Iterate, drift: Drift, group: Reducer, blame_K: BlameK
    ) -> Verdict | None:
        evidence = DualCertificates(self.problem, self.scaling, iterate.decision(), group)
        return evidence.verdict([drift.x, drift.dual], drift.decision)

    def answer(self, iterate: Iterate) -> Answer:
        return Answer(np.array(iterate.estimate()), np.array(iterate.decision()))

    def shown(self, answer: Answer) -> Array:
        return _z(answer)[: self.problem.width]

    @property
    def sample_width(self) -> int:
        return len(self.problem.b)

    def sample(self, answer: Answer) -> tuple[float, Array]:
        return self.problem.own.value(_z(answer)), self.problem.excess(_z(answer))

    def history_columns(self, samples: Array, answer: Answer, group: Group) -> dict[str, Array]:
        problem = self.problem
        z = _z(answer)
        usual = problem.A.sizes().times(np.maximum(np.abs(z), FLOOR * problem.lengths_near(z)))
        *totals, used, limit = group.sum([*samples, usual, problem.b])
        broken = problem.share.violations(np.array(totals))
        sizes = used + np.abs(limit)
        relative = broken / np.where(sizes > 0, sizes, 1.0)
        return {"violation": broken.max(axis=1), "relative_violation": relative.max(axis=1)}

    def result_fields(
        self, x: Array, answer: Answer, group: Group, gathering: Gathering
    ) -> dict[str, Any]:
        fields = _totals(self.problem.share, group.sum(_summed(self.problem, _z(answer))))
        if gathering.private and (lists := group.gather_json(_listed(self.problem, _z(answer), x))):
            fields |= _decisions(lists)
            fields["decisions"] = [np.array(z, float) for z in fields["decisions"]]
        return fields | {"scale": self.problem.cost_unit}

    def error(self, answer: Answer, known: Result, group: Group) -> float:
        cost, excess = self.sample(answer)
        broken = self.history_columns(excess[None], answer, group)["relative_violation"]
        miss = group.sum([cost]) - known.objective
        return largest(np.append(broken, miss / size_of(known.objective, known.scale, self.zero)))

    @classmethod
    def hand_out(cls, result: Result, problem: Any, group: Group) -> None:
        own = group.scatter_bytes([z.view(np.uint8) for z in result.decisions or ()])
        result.decision = own.view(float)

    @classmethod
    def tables(cls, result: Result) -> dict[str, Table]:
        assert result.decisions is not None and result.rows is not None
        names = result.decision_names or [None] * len(result.decisions)
        entries = [
            (rank, *entry)
            for rank, (own, z) in enumerate(zip(names, result.decisions, strict=True))
            for entry in zip(own or range(len(z)), z.tolist(), strict=True)
        ]
        columns = result.names or range(len(result.x)), *result.rows.values(), result.x.tolist()
        tables: dict[str, Table] = {
            "decisions.csv": (["agent", "name", "value"], entries),
            "rows.csv": (["name", *result.rows, "price"], zip(*columns, strict=True)),
        }
        if result.bus_prices:
            tables["buses.csv"] = ["bus", "price"], result.bus_prices.items()
        return tables

    @classmethod
    def describe(cls, fields: Mapping[str, Any], whole: str) -> Iterator[str]:
        buses = fields["bus_prices"]
        yield f"  cost {fields['objective']:.10g}{' an hour' if buses else ''}"
        violation = f"{fields['violation']:.1e}{' MW' if buses else ''}"
        yield f"  no shared constraint is broken by more than {violation}"
        header = ["agent", "generator", "MW"] if buses else ["agent", "decision", ""]
        yield from table(header, [*_decision_rows(fields)], 2, whole)
        rows = [row for row in _rows_with_a_price(fields) if not (buses and row[2] == "==")]
        title = ["congested line", "MW"] if buses else ["binding row", "use"]
        yield from table([*title, "", "limit", "price"], rows, 1, whole)
        if not rows:
            yield "\n  no line is congested" if buses else "\n  every price is 0"
        quotes = [[bus, _number(price)] for bus, price in (buses or {}).items()]
        yield from table(["bus", "price per MWh"], quotes, 1, whole)

    @classmethod
    def infeasibility(cls, result: Result) -> str:
        assert result.rows is not None
        size = largest(np.array([result.rows["use"], result.rows["limit"]]))
        is_large = result.status != "converged" and result.violation > 1e-6 * size
        return f"a shared constraint is broken by {result.violation:.0e}" if is_large else ""

    @classmethod
    def measured(cls, x: Any, value: Any) -> Array:
        return np.asarray(x) if value is None else np.array([value])

    @classmethod
    def distances(cls, run: Any) -> Array:
        return np.asarray(run.distance_errors(largest(run.answer.x) or 1.0))

    @classmethod
    def errors(cls, run: Any) -> Array:
        return np.asarray(np.maximum(run.cost_errors, run.record.history["relative_violation"]))

    @classmethod
    def central(cls, problems: Sequence[DualProblem]) -> Central:
        if not has_cvxpy():
            return Central("CVXPY is not installed")
        from mpi_agents.central.whole import central_decisions

        (status, x, value), _ = central_decisions(problems)
        return Central(f"CVXPY ended as {status}" if x is None else "CVXPY", x, value)

    @classmethod
    def central_facts(cls, problems: Sequence[DualProblem], graph: Graph) -> dict[str, Any]:
        if not has_cvxpy():
            return {}
        from mpi_agents.central.whole import central_decisions

        (status, x, _), decisions = central_decisions(problems)
        if x is None:
            return {"status": status, "x": None, "objective": None, "decisions": None}
        total = np.sum([*map(_summed, problems, decisions)], axis=0)
        lists = [_listed(problem, z, x) for problem, z in zip(problems, decisions, strict=True)]
        answer = _totals(problems[0].share, total) | _decisions(lists)
        return {"status": status, "x": x.tolist()} | answer


def _z(answer: Answer) -> Array:
    assert answer.decision is not None
    return answer.decision


def _summed(problem: DualProblem, z: Array) -> Array:
    """An agent's cost; and its use, limit and base in each row."""
    return np.concatenate(
        [[problem.own.value(z)], problem.A.times(z), problem.b, problem.share.base]
    )


def _totals(rows: CouplingRows, total: Array) -> dict[str, Any]:
    """The fields of a result that the sum of those over the agents gives."""
    use, limit, base = np.split(total[1:], 3)
    return {
        "objective": float(total[0]),
        "violation": largest(rows.violations(use - limit)),
        "rows": {
            "sense": rows.senses,
            "use": (rows.signs * use + base).tolist(),
            "limit": (rows.signs * limit + base).tolist(),
        },
    }


def _listed(problem: DualProblem, z: Array, prices: Array) -> list[Any]:
    """An agent's decision, their names, and its buses' prices, as JSON."""
    quotes = []
    if buses := problem.buses:
        quotes = [*zip(buses.names, (problem.share.signs * prices @ buses.A).tolist(), strict=True)]
    return [z[: problem.width].tolist(), problem.decision_names, quotes]


def _decisions(lists: Sequence[Any]) -> dict[str, Any]:
    """The fields of a result that all agents' lists give."""
    decisions, names, quotes = zip(*lists, strict=True)
    by_number = sorted(chain(*quotes), key=lambda quote: (len(quote[0]), quote[0]))
    return {
        "decisions": [*decisions],
        "decision_names": [*names] if any(names) else None,
        "bus_prices": dict(by_number) or None,
    }


def _decision_rows(answer: Mapping[str, Any]) -> Iterator[list[str]]:
    for rank, z in enumerate(answer["decisions"] or ()):
        if names := answer["decision_names"] and answer["decision_names"][rank]:
            yield from ([str(rank), name, _number(v)] for name, v in zip(names, z, strict=True))
        elif len(z) > _MOST_IN_A_LINE:
            span = f"from {_number(min(z))} to {_number(max(z))}"
            yield [str(rank), f"{len(z):,} entries {span}, with the sum {_number(sum(z))}", ""]
        elif len(z):
            yield [str(rank), "  ".join(map(_number, z)), ""]


def _rows_with_a_price(answer: Mapping[str, Any]) -> Iterator[list[str]]:
    names = answer["names"]
    rows = answer["rows"]
    for k, price in enumerate(answer["x"]):
        if price:
            use = _number(rows["use"][k])
            limit = _number(rows["limit"][k])
            yield [names[k] if names else str(k), use, rows["sense"][k], limit, _number(price)]


def _number(value: float) -> str:
    return f"{value + 0.0:.7g}"


def table(header: list[str], rows: Sequence[list[str]], words: int, whole: str) -> Iterator[str]:
    shown = [[*map(printable, row)] for row in rows[:_MOST_LINES]]
    if shown:
        yield ""
        yield from (f"  {line}" for line in lines_of(header, shown, words))
    if len(rows) > len(shown):
        yield f"  and {len(rows) - len(shown):,} more; {whole} all"

"""The check command."""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from mpi_agents.cli.console import print_decisions, print_vector
from mpi_agents.cli.parser import Parser, add_problem_size
from mpi_agents.core.arrays import common_dimension
from mpi_agents.core.errors import InputError, located
from mpi_agents.files.problems.graphs import make_graph
from mpi_agents.files.problems.sources import Source, open_source
from mpi_agents.formulations.coupled import decisions_from, part_of, totals_from
from mpi_agents.graphs.graph import Graph
from mpi_agents.model.coupling import DualProblem, check_same_rows, priced_among, rows_of
from mpi_agents.model.examples import EXAMPLES
from mpi_agents.model.problem import LocalProblem, scorer_of
from mpi_agents.model.sets import Box, Intersection
from mpi_agents.runtime.options import Options, checked
from mpi_agents.study import has_extra
from mpi_agents.study.run_table import score_text

_TROUBLE = {
    "infeasible": "the sets do not meet: no point lies in all of them",
    "unbounded": "the sets meet, but the problem is unbounded",
    "too_large": "too large for a central solver: take a converged run of sliding as the answer",
    "failed": "the central solver found no point that it could verify; there may be no minimum",
}
_COUPLED_TROUBLE = {
    "infeasible": "the coupling is infeasible: no decisions within the agents' sets meet its rows",
    "unbounded": "the coupling can be met, but the problem is unbounded",
}


def main(arguments: list[str]) -> int:
    parser = Parser(
        "check",
        "Validate a problem without MPI. With CVXPY installed, also give the central answer,\n"
        "whether the sets meet, the smallest exact penalty K, and the paper's bound nc.",
        "exit codes: 0 fine, 2 bad input, 3 infeasible, unbounded, or no answer was verified",
    )
    parser.add_argument(
        "problem", metavar="PROBLEM", help="a problem folder, an example or a .py file"
    )
    add_problem_size(parser)
    parser.add_argument("--no-solve", action="store_true", help="only validate")
    parser.add_argument("--json", action="store_true", help="print one JSON object and no more")
    given = parser.read(arguments)
    if given.problem.endswith(".py") and not given.agents:
        raise InputError("check takes a problem folder or an example; a .py file needs --agents")
    source = open_source(given.problem)
    stated = checked({"seed": given.seed, "dim": given.dim, "graph": given.graph})
    options = Options(**source.defaults | stated)
    agents = source.agents or given.agents or EXAMPLES[source.location].agents
    graphs = [make_graph(spec, agents, options.seed[0], options.directed) for spec in options.graph]
    seed = options.seed[0] if source.takes_seed(is_given="seed" in stated) else None
    problems = _problems(source, agents, seed, options)

    facts: dict[str, Any] = {
        "format": 1,
        "agents": agents,
        "dimension": len(problems[0].start),
        "graph": graphs[0].name,
        "edges": len(graphs[0].edges),
        "projected_starts": [rank for rank, p in enumerate(problems) if p.start_was_moved],
        "notices": [
            *dict.fromkeys(chain(*(g.notices for g in graphs), *(p.notices for p in problems)))
        ],
    }
    scorer = scorer_of(problems)
    if not given.no_solve:
        facts |= _solved(problems, graphs[0])
    if scorer and facts.get("x"):
        facts["test"] = {scorer.measure: scorer(np.array(facts["x"])), "rows": scorer.rows}
    if given.json:
        print(json.dumps(facts))
    else:
        _describe(source.title, facts, source.names or problems[0].names)
    if "test" in facts and not given.json:
        (measure, value), (_, rows) = facts["test"].items()
        print(f"its test {measure} is {score_text(measure, value)}, on {rows:,} rows")
    return 3 if facts.get("status") in ("infeasible", "unbounded", "failed") else 0


def _problems(
    source: Source, agents: int, seed: int | None, options: Options
) -> list[LocalProblem]:
    problems = {}
    for rank in range(agents):
        with located(name := f"agent {rank}"):
            problems[name] = source.build(rank, agents, seed, options)
    check_same_rows([*map(rows_of, problems.values())])
    dimension = common_dimension({name: each.dimension for name, each in problems.items()})
    for name, problem in problems.items():
        with located(name):
            problem.settle(dimension or 1)
    return list(problems.values())


def _solved(problems: Sequence[LocalProblem], graph: Graph) -> dict[str, Any]:
    from mpi_agents.central.large import is_large, large_answer

    if priced_among(problems) or not is_large(problems):
        return _central_facts(problems, graph) if has_extra("cvxpy") else {}
    unknown = dict.fromkeys(("x", "objective", "smallest_exact_penalty", "paper_penalty"))
    if not _boxes_meet(problems):
        return {"status": "infeasible", "sets_meet": False} | unknown
    if (found := large_answer(problems)) is None:
        return {"status": "too_large", "sets_meet": None} | unknown
    facts = {"status": "failed", "solver": found.solver, "sets_meet": True} | unknown
    if found.x is None:
        return facts
    value = sum(problem.objective.value(found.x) for problem in problems)
    return facts | {"status": "optimal", "x": found.x.tolist(), "objective": value}


def _boxes_meet(problems: Sequence[LocalProblem]) -> bool:
    try:
        Intersection(*(p for each in problems for p in each.constraint.parts if isinstance(p, Box)))
    except InputError:
        return False
    return True


def _central_facts(problems: Sequence[LocalProblem], graph: Graph) -> dict[str, Any]:
    from mpi_agents.central.whole import (
        central_answer,
        is_expressible,
        lipschitz_bound,
        smallest_exact_penalty,
    )

    if not is_expressible(problems):
        raise InputError("a term or set of your own has no form in CVXPY; give --no-solve")
    if priced := priced_among(problems):
        return _coupled_facts(priced)
    status, x, objective = central_answer(problems)
    bound = len(problems) * max(map(lipschitz_bound, problems))
    return {
        "status": status,
        "sets_meet": None if status == "failed" else status != "infeasible",
        "x": None if x is None else x.tolist(),
        "objective": objective,
        "smallest_exact_penalty": None if x is None else smallest_exact_penalty(problems, graph, x),
        "paper_penalty": bound if bound < float("inf") else None,
    }


def _coupled_facts(problems: Sequence[DualProblem]) -> dict[str, Any]:
    from mpi_agents.central.whole import central_decisions

    (status, x, _), decisions = central_decisions(problems)
    if x is None:
        return {"status": status, "x": None, "objective": None, "decisions": None}
    parts = [part_of(problem, z, x) for problem, z in zip(problems, decisions, strict=True)]
    summed, listed = zip(*parts, strict=True)
    answer = totals_from(problems[0].share, np.sum(summed, axis=0)) | decisions_from(listed)
    return {"status": status, "x": x.tolist()} | answer


def _describe(title: str, facts: dict[str, Any], names: list[str] | None) -> None:
    size = f"{facts['agents']} agents, dimension {facts['dimension']}"
    print(f"{title} is valid: {size}, graph {facts['graph']} (edges: {facts['edges']})")
    for notice in facts["notices"]:
        print(notice)
    for rank in facts["projected_starts"]:
        print(f"the start of agent {rank} lies outside its set, and will be projected")
    if "status" not in facts:
        if not has_extra("cvxpy"):
            print("for the central answer and the penalty bounds: pip install cvxpy")
    elif facts["status"] in _TROUBLE:
        print((_TROUBLE | (_COUPLED_TROUBLE if "decisions" in facts else {}))[facts["status"]])
    elif "decisions" in facts:
        print("central answer:")
        print_decisions(facts | {"names": names}, "--json gives")
    elif "solver" in facts:
        print(f"central answer by {facts['solver']}, with objective {facts['objective']:.10g}:")
        print_vector(facts["x"], names, "--json gives all of x")
    else:
        exact = facts["smallest_exact_penalty"]
        paper = facts["paper_penalty"]
        print("the sets meet")
        print("smallest exact K:", "not found" if exact is None else f"{exact:.4g}")
        print("the paper's nc:  ", "infinite" if paper is None else f"{paper:.4g}", end="")
        print(", which is too low here" if None not in (exact, paper) and paper < exact else "")
        print(f"central answer, with objective {facts['objective']:.9g}:")
        print_vector(facts["x"], names, "--json gives all of x")
